"""The error that every method raises. It is kept apart so that settings need no NumPy."""


class AnalysisError(ValueError):
    """A parameter or an input that the method cannot work with."""
