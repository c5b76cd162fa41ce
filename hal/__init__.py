"""Instruments: interfaces, wire codecs, drivers, the guard and the simulator."""
