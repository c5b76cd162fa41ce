"""Reading the text files that people write, and listing things in messages."""
