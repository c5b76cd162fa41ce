"""What each beat shows of the preparation's health: its pressure and its repolarisation."""
