"""The experiment folder: writing it so that a crash costs nothing, and reading it back."""
