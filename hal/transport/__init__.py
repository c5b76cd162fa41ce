"""Links that carry bytes to instruments."""
