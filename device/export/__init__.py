"""Writes recordings for other programs, a piece at a time."""
