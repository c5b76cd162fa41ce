"""Cross-bispectra of one channel against many, their peaks, and the bicoherence at those peaks.

Spectra are indexed [row, bin, segment]. Sums over segments use `vecdot`, not matrix products:
those start the linear algebra library's own threads, which ignore our worker count and priority.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.signal import resample_poly

from eprig.analysis.signals.checks import Floats, Indices

Spectra = NDArray[np.complex64]

_POWER_FLOOR = 1e-8  # of a row's mean power; what lies below is rounding error
_GATHERED_VALUES = 1 << 17  # in one batch, so that the work stays in the cache
_STAGE_FACTOR = 5  # of each early stage of decimation
_LAST_STAGE_FACTOR = 20  # the last stage takes any ratio under this
_LARGEST_DENOMINATOR = 2000  # of that ratio, which bounds the length of its filter


class Peaks(NamedTuple):
    """Parallel arrays: the row of b, and the bins of f1 and f2."""

    b: Indices
    f1: Indices
    f2: Indices

    def where(self, chosen: NDArray[np.bool_]) -> "Peaks":
        return Peaks(self.b[chosen], self.f1[chosen], self.f2[chosen])


@dataclass(frozen=True)
class Segments:
    """How a signal is cut into overlapping segments, in samples."""

    size: int
    step: int

    def count(self, samples: int) -> int:
        return max((samples - self.size) // self.step + 1, 0)

    def spectra(self, rows: NDArray[np.floating[Any]], *, tapered: bool) -> Spectra:
        """The spectrum of each segment of each row, as [row, bin, segment]."""
        pieces = sliding_window_view(rows, self.size, axis=1)[:, :: self.step]
        centred = pieces - pieces.mean(axis=2, keepdims=True)
        if tapered:
            centred *= np.hanning(self.size + 1)[:-1].astype(rows.dtype)
        return np.ascontiguousarray(fft.rfft(centred).swapaxes(1, 2), dtype=np.complex64)


def decimate(samples: Floats, rate_hz: float, to_hz: float) -> Floats:
    """Remove the mean, and resample to `to_hz` in zero-phase stages."""
    samples = samples - samples.mean()
    for ratio in _stages(rate_hz, to_hz):
        samples = resample_poly(samples, ratio.numerator, ratio.denominator, padtype="reflect")
    return samples


def decimated_size(size: int, rate_hz: float, to_hz: float) -> int:
    for ratio in _stages(rate_hz, to_hz):
        size = math.ceil(size * ratio)
    return size


def _stages(rate_hz: float, to_hz: float) -> Iterator[Fraction]:
    while rate_hz >= _LAST_STAGE_FACTOR * to_hz:
        yield Fraction(1, _STAGE_FACTOR)
        rate_hz /= _STAGE_FACTOR
    yield Fraction(to_hz / rate_hz).limit_denominator(_LARGEST_DENOMINATOR)


def cross_bispectra(a: Spectra, others: Spectra, bins: Indices) -> Spectra:
    """mean(A(f1) B(f2) A*(f1+f2)) as [b, f1, f2], for one row `a` and every row of `others`."""
    result = np.empty((len(others), bins.size, bins.size), dtype=np.complex64)
    first = _at(a, bins).conj()
    for column, f2 in enumerate(bins):
        result[:, :, column] = np.vecdot(first * _at(a, bins + f2), _at(others, np.array([f2])))
    result /= a.shape[1]
    return result


def _at(spectra: Spectra, bins: Indices) -> Spectra:
    """The spectra at any bins. Those below 0 or above half the rate mirror the ones between."""
    half = spectra.shape[-2] - 1
    signed = (bins + half) % (2 * half) - half
    found = spectra[..., np.abs(signed), :]
    return np.conjugate(found, out=found, where=(signed < 0)[:, None])


def rao_gabr_window(points: int) -> Floats:
    """A paraboloid over the bispectrum's hexagon of symmetry, with a sum of 1."""
    m, n = np.indices((points, points)) - points // 2
    inside = np.abs(m) + np.abs(n) + np.abs(m + n) < points
    weights: Floats = inside * (1 - (2 / points) ** 2 * (m * m + n * n + m * n))
    return weights / float(weights.sum())


def find_peaks(a: Spectra, others: Spectra, top_bin: int, smoothing_points: int) -> Peaks:
    """Local maxima of the smoothed cross-bispectrum's magnitude, in bins 1 to `top_bin`.

    The band's highest point always counts, so that no pair is without a peak.
    """
    margin = smoothing_points // 2 + 1
    raw = cross_bispectra(a, others, np.arange(1 - margin, top_bin + 1 + margin))
    height = np.abs(ndimage.convolve(raw, rao_gabr_window(smoothing_points)[None]))
    band = np.s_[:, margin:-margin, margin:-margin]
    is_peak = (height == ndimage.maximum_filter(height, (1, 3, 3)))[band] & (height[band] > 0)
    is_peak |= height[band] == height[band].max(axis=(1, 2), keepdims=True)
    b, f1, f2 = np.nonzero(is_peak)
    return Peaks(b, f1 + 1, f2 + 1)


def mean_power(spectra: Spectra) -> Floats:
    """Each row's power over its segments, with a floor so that it can be divided by."""
    power: Floats = np.vecdot(spectra, spectra).real.astype(np.float64) / spectra.shape[2]
    floor = _POWER_FLOOR * power.mean(axis=1, keepdims=True)
    return np.asarray(np.maximum(power, np.maximum(floor, 1e-30)))


def bicoherence_at(
    peaks: Peaks, versions: Spectra, others: Spectra, others_power: Floats
) -> Floats:
    """The bicoherence as [version, peak], for several versions of a: itself, or its surrogates."""
    sums = _triple_sums(peaks, versions, others)
    power = mean_power(versions)
    scale = power[:, peaks.f1] * others_power[peaks.b, peaks.f2] * power[:, peaks.f1 + peaks.f2]
    return np.asarray(np.abs(sums / versions.shape[2]) ** 2 / scale)


def _triple_sums(peaks: Peaks, versions: Spectra, others: Spectra) -> Spectra:
    """The sum over segments of the triple product, as [version, peak]."""
    sums = np.empty((peaks.b.size, len(versions)), dtype=np.complex64)
    by_bin = versions.swapaxes(0, 1)
    batch = max(_GATHERED_VALUES // by_bin[0].size, 1)
    # Many b peak at the same two frequencies, and share the product of a's two terms.
    for f2 in np.unique(peaks.f2):
        chosen = np.flatnonzero(peaks.f2 == f2)
        f1, which = np.unique(peaks.f1[chosen], return_inverse=True)
        products = by_bin[f1].conj() * by_bin[f1 + f2]
        for first in range(0, chosen.size, batch):
            part = slice(first, first + batch)
            b = others[peaks.b[chosen[part]], f2]
            sums[chosen[part]] = np.vecdot(products[which[part]], b[:, None])
    return sums.T


def biphase_log_p(peaks: Peaks, a: Spectra, others: Spectra) -> Floats:
    """Rayleigh's test that the phase of the triple product is the same in every segment.

    Amplitudes play no part, so one large artefact cannot pass it.
    """
    angles = np.angle(a[peaks.f1] * others[peaks.b, peaks.f2] * a[peaks.f1 + peaks.f2].conj())
    present = (a[peaks.f1] != 0) & (others[peaks.b, peaks.f2] != 0)
    resultant = np.abs((np.exp(1j * angles) * present).sum(axis=1))
    return rayleigh_log_p(resultant.astype(np.float64), a.shape[1])


def rayleigh_log_p(resultant: Floats, count: int) -> Floats:
    """The log of p in Rayleigh's test, by the usual closed approximation.

    It errs towards a large p far out in the tail. SciPy does not have this test.
    """
    shortfall = np.maximum(count**2 - resultant**2, 0)
    return np.asarray(np.sqrt(1 + 4 * count + 4 * shortfall) - (1 + 2 * count))


def independent_stride(segments: Segments) -> int:
    """How many segments apart two must be to count as independent: Hann, half overlapped."""
    return math.ceil(segments.size / 2 / segments.step)
