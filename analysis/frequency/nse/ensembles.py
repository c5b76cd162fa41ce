"""The ensemble averages under the new spectral estimator (NSE), and reading their spectra."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import as_strided

from eprig.analysis.signals.checks import Floats, Indices

Ensemble = Callable[[int], Floats]  # the average for the period at this row of a spectrum

_MULTIPLES = (4, 3, 2)  # by which the tallest period may be too long or too short
_SHARE_IN_REPEATS = 0.75  # of an ensemble's power, for it to span several cycles
_FUNDAMENTAL_OVER_HARMONIC = 0.8  # the least height of a longer period that replaces the tallest
_TICK = 256  # running ensembles change too slowly to need a look at every sample
_BATCH = 2 * _TICK


def static_ensemble(scaled: Floats, period: int) -> Floats:
    """The mean of the signal's successive pieces of one period."""
    count = scaled.size // period
    return np.asarray(scaled[: count * period].reshape(count, period).sum(axis=0) / count)


def static_spectrum(scaled: Floats, periods: Indices) -> Floats:
    """Each ensemble's RMS times the root of its count of pieces, which makes white noise 1."""
    means = (static_ensemble(scaled, period) for period in periods.tolist())
    return np.sqrt([scaled.size // each.size * (each @ each) / each.size for each in means])


def fundamental_row(spectrum: Floats, periods: Indices, tallest: int, ensemble: Ensemble) -> int:
    """The peak of the rhythm's own period, of which the tallest may be a multiple or a part.

    An ensemble that spans several cycles shows them as repeats; one that spans one does not.
    """

    def peak_near(period: float, reach: int) -> int | None:
        centre = round(period) - int(periods[0])
        first, stop = max(centre - reach, 0), min(centre + reach + 1, periods.size)
        return first + int(spectrum[first:stop].argmax()) if first < stop else None

    period = int(periods[tallest])
    for cycles in _MULTIPLES:
        row = peak_near(period / cycles, 1)
        if row is not None and _holds_repeats(ensemble(tallest), cycles):
            return row
    for parts in _MULTIPLES:
        row = peak_near(period * parts, parts)
        if row is not None and spectrum[row] > _FUNDAMENTAL_OVER_HARMONIC * spectrum[tallest]:
            factors = (each for each in _MULTIPLES if parts % each == 0)
            if not any(_holds_repeats(ensemble(row), each) for each in factors):
                return row
    return tallest


def _holds_repeats(ensemble: Floats, cycles: int) -> bool:
    """Whether an ensemble is mostly this many repeats of one shape."""
    lines = np.abs(np.fft.rfft(ensemble)) ** 2
    return bool(lines[cycles::cycles].sum() > _SHARE_IN_REPEATS * lines[1:].sum())


def profile(spectra: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each column, scaled to run from 0 to 1 at `high`."""
    low, count = spectra.min(axis=0), spectra.shape[0]
    span = np.maximum(high - low, np.finfo(float).tiny)
    mean = spectra.sum(axis=0) / count
    variance = np.einsum("pt,pt->t", spectra, spectra) / count - mean**2
    return (mean - low) / span, np.sqrt(np.maximum(variance, 0)) / span


class RunningEnsembles:
    """Each sample updates one element of every ensemble, and gives a spectrum.

    A row holds the course of one period's latest element, so its ensemble is the row's last
    `period` values. The periods are consecutive, so the elements to be replaced lie on a diagonal,
    and all rows advance together, by the shortest period at a time.
    """

    def __init__(self, periods: Indices, window: int, find_fundamental: bool) -> None:
        self._periods, self._find_fundamental = periods, find_fundamental
        pieces = (window // periods)[:, None]
        self._kept = (pieces - 1) / pieces
        self._scale = 1 / (pieces * periods[:, None])  # the rows hold `pieces` times the ensemble
        self._past = int(periods[-1]) + _TICK
        self._rows = np.zeros((periods.size, self._past + _BATCH))
        self._energy = np.zeros(periods.size)
        self._count = 0
        self._tick_spectrum = np.zeros(periods.size)

    def start_from(self, scaled: Floats) -> None:
        """Begin with a window's static ensembles, so that DA does not climb from zero."""
        for row, period in zip(self._rows, self._periods.tolist(), strict=True):
            pieces = scaled.size // period
            row[self._past - period : self._past] = pieces * static_ensemble(scaled, period)
        self._energy = np.einsum("pt,pt->p", self._rows, self._rows)
        self._tick_spectrum = np.sqrt(self._energy * self._scale[:, 0])

    def read(self, scaled: Floats) -> Floats:
        """Rows of the dominant period, DA, MP and SP, with a column for each sample."""
        parts = [np.empty((4, 0))]
        for spectra in self.spectra(scaled):
            high = spectra.max(axis=0)
            # A search down the columns is slow, so it covers only the rows that could win.
            rivals = np.flatnonzero(spectra.max(axis=1) >= high.min())
            rows = rivals[spectra[rivals].argmax(axis=0)]
            if self._find_fundamental:
                rows = self._fundamentals(spectra, rows)
            heights = spectra[rows, np.arange(rows.size)]
            parts.append(np.array([self._periods[rows], heights, *profile(spectra, high)]))
        return np.concatenate(parts, axis=1)

    def spectra(self, scaled: Floats) -> Iterator[Floats]:
        """Batches of spectra, one a column."""
        rows, past, shortest = self._rows, self._past, int(self._periods[0])
        down, along = rows.strides
        replaced = as_strided(
            rows[:, past - shortest :], (rows.shape[0], _BATCH), (down - along, along)
        )
        while scaled.size:
            at = self._count % _BATCH
            batch, scaled = scaled[: _BATCH - at], scaled[_BATCH - at :]
            change = np.empty((rows.shape[0], batch.size))
            for first in range(0, batch.size, shortest):
                piece = batch[first : first + shortest]
                start, stop = at + first, at + first + piece.size
                old = replaced[:, start:stop].copy()
                new = old * self._kept
                new += piece
                rows[:, past + start : past + stop] = new
                new *= new
                old *= old
                np.subtract(new, old, out=change[:, first : first + piece.size])
            change[:, 0] += self._energy
            energy = np.cumsum(change, axis=1, out=change)
            self._energy = energy[:, -1].copy()
            energy *= self._scale
            yield np.sqrt(np.abs(energy, out=energy), out=energy)
            self._count += batch.size
            if self._count % _BATCH == 0:
                rows[:, :past] = rows[:, -past:]

    def _fundamentals(self, spectra: Floats, tallest: Indices) -> Indices:
        """The row of the fundamental for each column's tallest row.

        It is judged on the ensembles at the last tick, so that blocks may end anywhere.
        """
        at, rows = self._count % _BATCH, tallest.copy()
        for tick in range(at // _TICK, math.ceil((at + tallest.size) / _TICK)):
            first, stop = max(tick * _TICK - at, 0), (tick + 1) * _TICK - at
            ensemble = partial(self._ensemble, self._past + tick * _TICK)
            for row in set(tallest[first:stop].tolist()):
                found = fundamental_row(self._tick_spectrum, self._periods, row, ensemble)
                rows[first:stop][tallest[first:stop] == row] = found
            if stop <= tallest.size:
                self._tick_spectrum = spectra[:, stop - 1].copy()
        return rows

    def _ensemble(self, stop: int, row: int) -> Floats:
        return self._rows[row, stop - self._periods[row] : stop]
