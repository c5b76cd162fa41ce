"""Binary files of arrays: MATLAB, NumPy, TDMS, ABF and raw samples."""
