"""Wire formats. A codec turns bytes into values and back, and does no I/O."""
