"""Protocols: their steps, their files, and the dry run."""
