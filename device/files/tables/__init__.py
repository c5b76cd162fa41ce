"""Text tables of no fixed layout, such as CSV."""
