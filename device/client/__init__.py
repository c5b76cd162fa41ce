"""Reaching a controller: its connection, the Python API, launching and stopping."""
