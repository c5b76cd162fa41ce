"""From the DAQ to the ring, and from there to the disk."""
