"""Spectra, dominant frequency, rhythm, and the two sides of a lesion."""
