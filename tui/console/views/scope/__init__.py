"""The Scope view: the traces."""
