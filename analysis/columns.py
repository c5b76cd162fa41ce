"""The check of an input that holds several channels."""

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.checks import AnalysisError, Floats


def as_columns(values: ArrayLike, name: str) -> Floats:
    """Floats of shape (samples, channels), with NaN in place of infinities."""
    try:
        columns = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise AnalysisError(f"{name} must be an array of numbers") from None
    if columns.ndim != 2:
        raise AnalysisError(f"{name} must have the shape (samples, channels), not {columns.shape}")
    infinite = np.isinf(columns)
    return np.where(infinite, np.nan, columns) if infinite.any() else columns
