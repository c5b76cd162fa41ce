"""Iterated amplitude-adjusted surrogates (Schreiber and Schmitz)."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError

Singles = NDArray[np.float32]

_BATCH_SAMPLES = 1 << 17  # stays in the cache, and bounds memory however long the record
_SPARE_BITS = (1 << 29) - 1  # the low bits of a double that a single leaves at zero


def surrogate_batches(
    signal: ArrayLike,
    count: int,
    *,
    iterations: int,
    seed: int,
    checkpoint: Callable[[], None] = lambda: None,
) -> Iterator[Singles]:
    """`count` rows, a few at a time, with the signal's values and nearly its spectrum.

    `checkpoint` is called before each iteration, and may raise to end the work.
    """
    checks.require_count(1, count=count, iterations=iterations)
    checks.require_count(0, seed=seed)
    samples = checks.as_series(signal).astype(np.float32)
    if not 2 <= samples.size <= _SPARE_BITS or not np.isfinite(samples).all():
        raise AnalysisError(f"surrogates need 2 to {_SPARE_BITS} samples, with none missing")
    random = np.random.default_rng(seed)
    amplitudes = np.abs(fft.rfft(samples)).astype(np.float32)
    batch = min(max(_BATCH_SAMPLES // samples.size, 1), count)
    rising = np.tile(np.sort(samples), batch)
    for first in range(0, count, batch):
        rows = np.stack([random.permutation(samples) for _ in range(min(batch, count - first))])
        for _ in range(iterations):
            checkpoint()
            rows.ravel()[_rising_order(_with_amplitudes(rows, amplitudes))] = rising[: rows.size]
        yield rows


def _with_amplitudes(rows: Singles, amplitudes: Singles) -> Singles:
    spectra = fft.rfft(rows)
    gains = np.abs(spectra)
    gains[gains == 0] = 1
    spectra *= np.divide(amplitudes, gains, out=gains)
    return np.asarray(fft.irfft(spectra, rows.shape[1], overwrite_x=True), dtype=np.float32)


def _rising_order(rows: Singles) -> NDArray[np.int64]:
    """Flat positions that sort each row.

    Each value carries its position in its spare bits, as `sort` is much faster than `argsort`.
    """
    keys = rows.astype(np.float64)
    bits = keys.view(np.int64).ravel()
    bits |= np.arange(bits.size)
    keys.sort(axis=1)
    bits &= _SPARE_BITS
    return bits
