"""WFDB records: PhysioNet's format, and the one that eprig records in."""
