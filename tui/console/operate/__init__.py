"""Commanding the rig from the console."""
