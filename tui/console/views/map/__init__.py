"""The Map view: one beat over the electrodes."""
