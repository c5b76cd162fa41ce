"""One beat made ready for fitting: no baseline, known noise, and bad leads dropped."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import uniform_filter1d

from eprig.analysis.dipole.baseline import (
    Baseline,
    flat_before,
    paced_baseline,
    tachycardia_baseline,
)
from eprig.analysis.dipole.beats import SpatialVelocity, as_leads
from eprig.analysis.signals.checks import (
    CLIPPED,
    FLAT,
    GAP,
    AnalysisError,
    Floats,
    Indices,
    defect,
    require_choice,
    require_count,
    require_not_negative,
    require_positive,
    true_runs,
)

METHODS = ("auto", "paced", "tachycardia", "none")

_SAME_SHAPE_R = 0.9  # between two beats, for them to be averaged
_MAX_CLIPPED = 0.1
_QRS_SMOOTHING_S = 0.018  # about one cycle of the mains
_ALIGN_S = 0.03  # how far from its peak another beat is searched for a match
_SPIKE_MARGIN_S = 0.002  # the baseline ends this long before a stimulus
_ASSUMED_FLAT_S = 0.03  # before the onset, if the paced method is asked for and nothing is flat
_TYPICAL_WEIGHT = 20  # samples: the weight of the typical lead's noise in each lead's own


@dataclass(frozen=True, eq=False)
class PreparedBeat:
    """One beat without its baseline, ready to be fitted.

    Every lead keeps its column; `dropped` gives the reason for each that is not `used`.

    `noise_mv` is None under the method "none". `averaged` counts the beats in `signals_mv`.
    """

    times_s: Floats
    signals_mv: Floats
    noise_mv: Floats | None
    used: NDArray[np.bool_]
    dropped: Mapping[int, str]
    method: str
    why: str
    averaged: int = 1


def prepare_beat(
    signals_mv: ArrayLike,
    rate_hz: float,
    start_s: float = 0.0,
    end_s: float | None = None,
    *,
    method: str = "auto",
    stimulus_s: float | None = None,
    onset_s: float | None = None,
    average: int = 1,
    repeats_s: Sequence[float] | None = None,
    max_noise_mv: float = 0.12,
    min_qrs_to_noise: float = 2.0,
) -> PreparedBeat:
    """Cut `start_s` to `end_s` out of signals that should begin well before it.

    The baseline is sought before `stimulus_s`, or else `onset_s`, or else the QRS in the window.
    Up to `average` beats of the same shape are aligned and averaged, the nearest first. If their
    timing is known, as in pacing, give instead `repeats_s`: the other beats' `start_s`.
    """
    signals = as_leads(signals_mv)
    require_choice("method", method, *METHODS)
    require_positive(rate_hz=rate_hz, max_noise_mv=max_noise_mv)
    require_count(1, average=average)
    require_not_negative(start_s=start_s, end_s=end_s or 0.0, min_qrs_to_noise=min_qrs_to_noise)
    first = round(start_s * rate_hz)
    stop = len(signals) if end_s is None else min(len(signals), round(end_s * rate_hz))
    if first >= stop:
        raise AnalysisError(
            f"the beat holds no samples; it must start before it ends, within the "
            f"{len(signals) / rate_hz:g} s of signal"
        )
    velocity = SpatialVelocity(signals, rate_hz)
    beat = velocity.beat_in(start_s, stop / rate_hz)
    if stimulus_s is not None:
        onset_s = stimulus_s - _SPIKE_MARGIN_S
    elif onset_s is None:
        onset_s = beat.start_s if beat else start_s
    method, baseline = _baseline(signals, rate_hz, velocity, onset_s, method)
    times_s = np.arange(first, stop) / rate_hz
    # Leads are judged on the whole QRS, however little of it is wanted.
    judged = slice(first, stop)
    if beat and baseline:
        qrs_first, qrs_stop = round(beat.start_s * rate_hz), round(beat.end_s * rate_hz)
        judged = slice(min(first, qrs_first), max(stop, qrs_stop))
    dropped = _faults(signals[judged])
    if baseline is None:
        why = "the signals are taken as they are, with equal weights"
        used = _mask(dropped, signals)
        return PreparedBeat(times_s, signals[first:stop], None, used, dropped, method, why)

    levelled = signals - baseline.level_mv
    # On a lead that has come off, peaks of noise or hum would pass for a QRS.
    width = max(1, round(_QRS_SMOOTHING_S * rate_hz))
    qrs = uniform_filter1d(np.nan_to_num(levelled[judged]), width, axis=0, mode="constant")
    noisy = _noisy(qrs, baseline.noise_mv, max_noise_mv, min_qrs_to_noise)
    dropped = dict(sorted((noisy | dropped).items()))
    used = _mask(dropped, signals)
    shifts: Iterable[int] = _same_shape_shifts(signals[:, used], rate_hz, velocity, onset_s)
    if repeats_s is not None:
        shifts, average = [round(each * rate_hz) - first for each in repeats_s], len(repeats_s) + 1
    flat = None
    if method == "paced":
        flat_stop = round((flat_before(velocity, onset_s) or (0.0, onset_s))[1] * rate_hz)
        flat = np.arange(flat_stop - baseline.samples, flat_stop)
    others = _copies(levelled, np.arange(first, stop), flat, shifts)
    whole = (copy for copy in others if not np.isnan(copy[:, used]).any())
    copies = [levelled[first:stop], *islice(whole, average - 1)]
    noise = _shrunk_noise_mv(baseline, used) / np.sqrt(len(copies))
    mean = np.mean(copies, axis=0)
    return PreparedBeat(times_s, mean, noise, used, dropped, method, baseline.why, len(copies))


def _copies(
    levelled: Floats, window: Indices, flat: Indices | None, shifts: Iterable[int]
) -> Iterator[Floats]:
    """The same window of other beats, each levelled on its own flat stretch if there is one."""
    earliest = window[0] if flat is None else min(window[0], flat[0])
    latest = window[-1] if flat is None else max(window[-1], flat[-1])
    for shift in shifts:
        if shift and earliest + shift >= 0 and latest + shift < len(levelled):
            level = 0.0 if flat is None else levelled[flat + shift].mean(axis=0)
            yield levelled[window + shift] - level


def _baseline(
    signals: Floats, rate_hz: float, velocity: SpatialVelocity, onset_s: float, method: str
) -> tuple[str, Baseline | None]:
    """The method that applies, and the baseline that it gives."""
    flat_s = flat_before(velocity, onset_s)
    if method == "auto":
        if flat_s:
            method = "paced"
        elif len(velocity.beats) >= 3:
            method = "tachycardia"
        else:
            method = "none"
    if method == "paced":
        flat_s = flat_s or (onset_s - _ASSUMED_FLAT_S, onset_s)
        return method, paced_baseline(signals, rate_hz, flat_s)
    if method == "tachycardia":
        return method, tachycardia_baseline(signals, rate_hz, velocity, onset_s)
    return method, None


def _faults(qrs: Floats) -> dict[int, str]:
    """The leads that are gapped, flat or clipped during the QRS, each with its reason."""
    # A gap in every lead costs those samples, not the leads.
    qrs = qrs[~np.isnan(qrs).all(axis=1)]
    if not len(qrs):
        return dict.fromkeys(range(qrs.shape[1]), GAP)
    faults = [_fault(lead) for lead in qrs.T]
    # Most leads hold still together when the source does, as in a single map.
    shared = sum(fault in (FLAT, CLIPPED) for fault in faults) > len(faults) / 2
    return {lead: why for lead, why in enumerate(faults) if why and (why == GAP or not shared)}


def _fault(lead: Floats) -> str | None:
    fault = defect(lead - lead[0], _MAX_CLIPPED)
    if fault != CLIPPED:
        return fault
    # A level ST segment repeats its value too, but it is reached gently.
    steps = np.abs(np.diff(lead))
    for rail in (lead.min(), lead.max()):
        for first, stop in true_runs(lead == rail):
            arrival = steps[max(0, first - 2) : first].max(initial=0)
            if stop - first >= 3 and rail != lead[0] and arrival > steps.max() / 3:
                return CLIPPED
    return None


def _noisy(qrs: Floats, noise_mv: Floats, max_noise_mv: float, min_ratio: float) -> dict[int, str]:
    """The leads that are too noisy, by the two published rules, each with its reason."""
    sizes = np.abs(qrs).max(axis=0)
    faults = {}
    for lead, (noise, size) in enumerate(zip(noise_mv, sizes, strict=True)):
        if np.isnan(noise):
            faults[lead] = GAP
        elif noise > max_noise_mv:
            faults[lead] = f"its noise is {noise:.3f} mV, over {max_noise_mv:g}"
        elif size < min_ratio * noise:
            faults[lead] = f"its QRS is under {min_ratio:g} times its noise"
    return faults


def _mask(dropped: Mapping[int, str], signals: Floats) -> NDArray[np.bool_]:
    return ~np.isin(np.arange(signals.shape[1]), list(dropped))


def _shrunk_noise_mv(baseline: Baseline, used: NDArray[np.bool_]) -> Floats:
    """Each lead's noise, drawn towards the typical lead's.

    Otherwise a lead that was quiet by chance would rule the fit.
    """
    variance = baseline.noise_mv**2
    typical = max(float(np.median(variance[used])) if used.any() else 0.0, 1e-12)
    share = _TYPICAL_WEIGHT / (_TYPICAL_WEIGHT + baseline.samples)
    return np.sqrt(np.maximum(share * typical + (1 - share) * variance, typical / 4))


def _same_shape_shifts(
    signals: Floats, rate_hz: float, velocity: SpatialVelocity, onset_s: float
) -> Iterator[int]:
    """How many samples away each beat of the same shape is, the nearest first."""
    own = min(velocity.beats, key=lambda beat: abs(beat.start_s - onset_s), default=None)
    if own is None or not signals.size:
        return
    first, stop = round(own.start_s * rate_hz), round(own.end_s * rate_hz)
    template = np.nan_to_num(signals[first:stop] - signals[first:stop].mean(axis=0))
    length, reach = len(template), round(_ALIGN_S * rate_hz)
    for beat in sorted(velocity.beats, key=lambda beat: abs(beat.peak_s - own.peak_s))[1:]:
        earliest = max(0, first + round((beat.peak_s - own.peak_s) * rate_hz) - reach)
        near = signals[earliest : earliest + 2 * reach + length]
        if len(near) < length or np.isnan(near).any():
            continue
        near = near - near[0]
        totals, squares = (np.cumsum(np.pad(near**n, ((1, 0), (0, 0))), axis=0) for n in (1, 2))
        sums = totals[length:] - totals[:-length]
        energies = (squares[length:] - squares[:-length] - sums**2 / length).sum(axis=1)
        products = [np.vdot(template, near[at : at + length]) for at in range(len(energies))]
        r = products / np.sqrt(np.maximum(energies * np.vdot(template, template), 1e-30))
        if r.max() > _SAME_SHAPE_R:
            yield earliest + int(r.argmax()) - first
