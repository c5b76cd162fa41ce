"""What every method does to a signal first: checks, filters, mains hum and quality."""
