"""Reading a rhythm's rate off a power spectrum."""

import math
import statistics
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eprig.analysis.frequency.intervals import Envelope
from eprig.analysis.frequency.spectra import FrequencyGrid
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import refine_peak

# The mean power that the lines below a peak need, as a share of it, to make it their harmonic.
# Halving takes more, because beats that alternate in size also put a line at half their rate.
_SHARE_TO_DIVIDE = {2: 0.45, 3: 0.2, 5: 0.25, 7: 0.25, 11: 0.25}
# Beats of changing size put lines below their rate by chance, but go on beating at it. A slower
# rhythm does so only inside a double deflection: for a half, or a third, of its cycle.
_MOST_BEATING_TO_HALVE = 0.6
_MOST_BEATING_TO_DIVIDE = 0.4
_LINES_OVER_TROUGHS = 3.0  # in power, for the lines below a peak to be a comb
_HALF_OVER_TROUGH = 1.5  # the power at half the peak over that at three quarters
_SECOND_OVER_FIRST = 0.3  # in alternans: the least power of the second line over the first
_EVEN_OVER_ODD = 2.0  # and over the geometric mean of the first and third
_LINES_TO_DOUBLE = 5  # a narrower band weakens the third line, as alternation does
_POWER_IN_LINES = 0.85  # and the share of the power around them that those two hold
_LEAST_REPETITION = 0.1  # the autocorrelation that a rhythm regains after its first fall
_SLOW_RHYTHM_HZ = 3.0  # up to this rate, beats are counted as a check on the spectrum
_SLOW_LINE_SHARE = 0.5  # of the peak: a lower line this strong prompts that check
_OFF_LINE = 0.12  # of the distance between lines
_RESOLVED_BINS = 1.5  # the Hann window's noise bandwidth: closer lines merge
_BELOW_PEAK = 0.8  # of its frequency, to stay clear of the peak's own flank
_LONGEST_LAG_SHARE = 0.6  # of the segment, for the autocorrelation
_LONGEST_LAG_S = 4.0
_LONGEST_PERIOD_SHARE = 0.4  # of the segment: at a longer lag the taper leaves too little
_MOST_CYCLES_TO_REPEAT = 6
_HANN_DECAY = 2 * math.pi**2 / 3  # the window's autocorrelation is about exp(-this × lag²)
_LIKENESS_TO_REPEAT = 0.6  # an autocorrelation
_FIRST_LIKENESS_SHARE = 0.45  # of that; beats that only differ in size keep more after one cycle
_AS_GOOD_SHARE = 0.8
# These four are shares of the frequency.
_HUMP = 0.35  # each way from its peak
_LINE = 0.08
_CENTRED = 0.04
_CENTRAL_SD = 0.06
_SHARE_IN_LINE = 0.65  # of the hump's power: with more, the line is whole
_LAG_STEP_CYCLES = 0.2  # of the highest frequency


class _Autocorrelation(NamedTuple):
    lags_s: Floats
    values: Floats


def band_bins(grid: FrequencyGrid, search_hz: tuple[float, float]) -> slice:
    """The bins above the search band's lower edge, up to and including its upper one."""
    low, high = search_hz[0] / grid.step_hz, search_hz[1] / grid.step_hz
    return slice(math.floor(low + 1e-9) + 1, math.floor(high + 1e-9) + 1)


def highest_hz(power: Floats, grid: FrequencyGrid, search_hz: tuple[float, float]) -> float:
    """The frequency of the highest power in the band, which is the published DF."""
    bins = band_bins(grid, search_hz)
    return float(bins.start + power[bins].argmax()) * grid.step_hz


def peak_between(power: Floats, grid: FrequencyGrid, band_hz: tuple[float, float]) -> float | None:
    """The position on the grid of the highest local maximum in a band, if it has one."""
    bins = band_bins(grid, band_hz)
    if bins.start >= bins.stop:
        return None
    inner = power[bins]
    peaks = (inner > power[bins.start - 1 : bins.stop - 1]) & (
        inner >= power[bins.start + 1 : bins.stop + 1]
    )
    if not peaks.any():
        return None
    return refine_peak(power, bins.start + int((inner * peaks).argmax()))


def fundamental_hz(
    power: Floats,
    unsmoothed: Floats,
    envelope: Envelope | None,
    grid: FrequencyGrid,
    search_hz: tuple[float, float],
    segment_s: float,
    width_hz: float,
) -> float | None:
    """The rate of which the highest peak is a multiple, which may lie below the band.

    The peak is chosen on `power`; lines are compared on `unsmoothed`, the same before the low-pass.
    `width_hz` is that of the band behind an envelope, which has no lines above that.
    None if the band has no peak, or nothing in the segment repeats.
    """
    bins = band_bins(grid, search_hz)
    position = peak_between(power, grid, search_hz)
    correlation = _autocorrelation(power, grid, segment_s)
    if position is None or not _repeats(correlation.values):
        return None
    if envelope is None and _holds_most_power(power, position, bins):
        return position * grid.step_hz
    highest = position
    closest_lines = _RESOLVED_BINS / segment_s / grid.step_hz
    while divisor := _divisor(unsmoothed, position, closest_lines):
        most_beating = _MOST_BEATING_TO_HALVE if divisor == 2 else _MOST_BEATING_TO_DIVIDE
        if envelope and envelope.share_beating_at(position * grid.step_hz) > most_beating:
            break
        position /= divisor
    if envelope is None:
        return (
            position * grid.step_hz
        )  # a wave's second line is its shape, and no sign of alternans
    has_enough_lines = _LINES_TO_DOUBLE * position * grid.step_hz <= width_hz
    if (
        has_enough_lines
        and 2 * position < bins.stop
        and _alternates(unsmoothed, position, closest_lines)
        and envelope.share_beating_at(2 * position * grid.step_hz) > _MOST_BEATING_TO_DIVIDE
    ):
        position *= 2
    else:
        position /= _multiple_of_slow_beats(unsmoothed, position, envelope, grid)
        position /= _cycles_to_repeat(correlation, position * grid.step_hz, envelope, segment_s)
    if position == highest:
        position = _central_peak(power, position, envelope, grid, bins)
    return position * grid.step_hz


def regularity_and_organization(
    power: Floats, grid: FrequencyGrid, bins: slice, df_hz: float, half_width_hz: float
) -> tuple[float, float | None]:
    """The shares of the band's power near the DF, and near it or any of its harmonics.

    The second is absent for a DF so low that its harmonics would cover the whole band.
    """
    lines, covered = [], bins.start
    for multiple in range(1, int((bins.stop * grid.step_hz + half_width_hz) / df_hz) + 1):
        first = math.ceil((multiple * df_hz - half_width_hz) / grid.step_hz)
        stop = min(math.floor((multiple * df_hz + half_width_hz) / grid.step_hz) + 1, bins.stop)
        lines.append(float(np.add.reduce(power[max(first, covered) : stop])))
        covered = stop
    total = float(power[bins].sum())
    regularity = lines[0] / total
    if df_hz <= 2 * half_width_hz:
        return regularity, None
    return regularity, min(sum(lines) / total, 1.0)


def _central_peak(
    power: Floats, position: float, envelope: Envelope, grid: FrequencyGrid, bins: slice
) -> float:
    """The peak that stands for a broad hump: high, and near the rate at which the beats come.

    An irregular rhythm's line breaks into several peaks, and chance picks the highest of them.
    """
    line = _power_near(power, position, _LINE * position)
    if line > _SHARE_IN_LINE * _power_near(power, position, _HUMP * position):
        return position
    first = max(round((1 - _HUMP) * position), bins.start)
    places = np.arange(first, min(round((1 + _HUMP) * position), bins.stop))
    heights = power[first : first + places.size]
    centre = float(places @ heights / heights.sum())
    if abs(centre / position - 1) < _CENTRED:
        return position
    if counted_hz := envelope.counted_hz(position * grid.step_hz):
        centre = counted_hz / grid.step_hz
    peaks = (heights > power[places - 1]) & (heights >= power[places + 1])
    if abs(centre / position - 1) < _LINE or not peaks.any():
        return position
    weights = np.exp(-0.5 * ((places / centre - 1) / _CENTRAL_SD) ** 2)
    return refine_peak(power, int(places[(heights * weights * peaks).argmax()]))


def _holds_most_power(power: Floats, position: float, bins: slice) -> bool:
    """Whether a wave is mostly this one line, so that any below it only modulates it."""
    return 2 * _power_near(power, position, position / 5) > float(power[bins].sum())


def _divisor(power: Floats, position: float, closest_lines: float) -> int | None:
    """Which harmonic the peak is, judged by the lines below it."""
    peak = power[round(position)]
    best, best_margin = None, 1.0
    for divisor, share in _SHARE_TO_DIVIDE.items():
        spacing = position / divisor
        if spacing < closest_lines:
            break
        if divisor == 2:
            # Uneven intervals split a line, so weigh all the power near it.
            half = _power_near(power, spacing, spacing / 5)
            whole = _power_near(power, position, spacing / 5)
            if half <= share * whole:
                continue
            trough = _power_near(power, 1.5 * spacing, spacing / 5)
            margin = half / (share * whole) if half > _HALF_OVER_TROUGH * trough else 0.0
        elif 2 * power[round(spacing)] <= share * peak:
            continue  # its lowest line is missing, which is the usual case and quick to see
        else:
            comb = power[[round(half * spacing / 2) for half in range(2, 2 * divisor)]].tolist()
            lines, troughs = comb[::2], comb[1::2]
            # One strong neighbour does not make a comb: the lowest line must be there too.
            level = min(sum(lines) / len(lines), 2 * lines[0], 2 * statistics.median_low(lines))
            is_comb = sum(lines) > _LINES_OVER_TROUGHS * sum(troughs)
            margin = level / (share * peak) if is_comb else 0.0
        if margin > best_margin:
            best, best_margin = divisor, margin
    return best


def _multiple_of_slow_beats(
    power: Floats, position: float, envelope: Envelope, grid: FrequencyGrid
) -> int:
    """Which harmonic of a slow rhythm the peak is, by counting beats; 1 if it is none.

    In noise, a slow rhythm's lines are too close to tell from their troughs, but its beats show.
    """
    below = power[: round(_BELOW_PEAK * position) + 1]
    if below.max() < _SLOW_LINE_SHARE * power[round(position)]:
        return 1
    beats_hz = envelope.lone_beats_hz()
    if beats_hz is None or beats_hz > _SLOW_RHYTHM_HZ:
        return 1
    multiple = position * grid.step_hz / beats_hz
    if abs(multiple - round(multiple)) < _OFF_LINE:
        return max(round(multiple), 1)
    return 1


def _cycles_to_repeat(
    correlation: _Autocorrelation, peak_hz: float, envelope: Envelope, segment_s: float
) -> int:
    """After how many of the peak's cycles the envelope repeats, if it does not after one; else 1.

    Two like deflections far apart in each cycle can all but cancel the rhythm's lowest lines.
    """
    longest_s = min(_LONGEST_PERIOD_SHARE * segment_s, float(correlation.lags_s[-2]))
    most = min(int(longest_s * peak_hz), _MOST_CYCLES_TO_REPEAT)
    if most < 2:
        return 1
    values, steps = correlation.values, 1 / (peak_hz * float(correlation.lags_s[1]))
    likeness = []
    for cycles in range(1, most + 1):
        whole, part = divmod(cycles * steps, 1)
        value = (1 - part) * values.item(int(whole)) + part * values.item(int(whole) + 1)
        taper = math.exp(-_HANN_DECAY * (cycles / peak_hz / segment_s) ** 2)
        likeness.append(value / values.item(0) / taper)
    best = max(likeness)
    if best < _LIKENESS_TO_REPEAT or likeness[0] > _FIRST_LIKENESS_SHARE * best:
        return 1
    if envelope.share_evenly_at(peak_hz) > _MOST_BEATING_TO_HALVE:
        return 1
    return next(n for n, each in enumerate(likeness, 1) if each > _AS_GOOD_SHARE * best)


def _alternates(power: Floats, position: float, line_width: float) -> bool:
    """Whether this is half of a steady rate: a second line stronger than its neighbours imply."""
    reach = min(line_width, position / 2)
    first, second = _power_near(power, position, reach), _power_near(power, 2 * position, reach)
    if second <= _SECOND_OVER_FIRST * first:
        return False
    third = _power_near(power, 3 * position, reach)
    steady = first + second > _POWER_IN_LINES * _power_near(power, 1.5 * position, position)
    return steady and second > _EVEN_OVER_ODD * math.sqrt(first * third)


def _power_near(power: Floats, position: float, reach: float) -> float:
    return float(
        np.add.reduce(power[max(round(position - reach), 0) : round(position + reach) + 1])
    )


def _autocorrelation(power: Floats, grid: FrequencyGrid, segment_s: float) -> _Autocorrelation:
    stride, lags_s, cosines = _cosines(grid, segment_s)
    values = np.einsum("lf,f->l", cosines, power[::stride].copy())  # contiguous is quicker
    return _Autocorrelation(lags_s, values)


def _repeats(correlation: Floats) -> bool:
    """Whether the autocorrelation rises again after its first fall, as a lone event's does not."""
    later = correlation[int((correlation < 0).argmax()) :]
    return bool(later.max() > _LEAST_REPETITION * correlation[0])


@lru_cache(maxsize=8)
def _cosines(grid: FrequencyGrid, segment_s: float) -> tuple[int, Floats, Floats]:
    """A stride through the grid, lags, and the matrix from that power to an autocorrelation."""
    stride = max(int(0.5 / segment_s / grid.step_hz), 1)
    frequencies_hz = grid.frequencies_hz[::stride]
    longest_s = min(_LONGEST_LAG_SHARE * segment_s, _LONGEST_LAG_S)
    lags_s = np.arange(0, longest_s, _LAG_STEP_CYCLES / frequencies_hz[-1])
    return stride, lags_s, np.cos(2 * np.pi * np.outer(lags_s, frequencies_hz))
