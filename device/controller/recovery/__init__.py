"""What a starting controller takes over from the last one, which may have crashed."""
