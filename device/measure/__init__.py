"""The one way from samples to a result."""
