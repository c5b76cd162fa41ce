"""The `wfdb` package, our independent reader of stored records."""

import warnings

with warnings.catch_warnings():
    # Importing it makes calls that pandas has deprecated, and the tests fail on any warning.
    warnings.simplefilter("ignore")
    import wfdb

__all__ = ["wfdb"]
