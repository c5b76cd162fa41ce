"""One emulator for each instrument that has a driver."""
