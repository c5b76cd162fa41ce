"""One beat over a layout of electrodes: activation time, voltage and velocity."""
