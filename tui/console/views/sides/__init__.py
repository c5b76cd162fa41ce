"""The Sides view: two channels across the lesion."""
