"""Cancelling the ventricular far field with an adaptive filter (Sun et al.)."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solve_triangular
from scipy.signal import butter, sosfiltfilt

from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats, as_columns

Mask = NDArray[np.bool_]

_DRIFT_HZ = 1.0  # the filter learns nothing from below this
_TAP_RATE_HZ = 500.0  # a far field needs taps no closer than this
_BLOCK_S = 0.25  # between updates of the robust weights
_PLAIN_BLOCK = 64  # samples solved at once; it changes the speed, not the result
_RIDGE = 1e-5  # of the reference's energy: no weight grows on a band that it hardly holds


def cancel_ventricular(
    signals: ArrayLike,
    reference: ArrayLike,
    rate_hz: float,
    *,
    method: Literal["robust", "plain"] = "robust",
    span_ms: float = 40.0,
    memory_s: float = 10.0,
    step: float = 0.002,
) -> Floats:
    """What is left of one signal, or of (samples, channels), when the reference is filtered out.

    The filter covers `span_ms` centred on each sample, and first trains on the opening `memory_s`.
    "plain" is LMS, sample by sample, with `step` relative to the reference's power. "robust" is
    LMS-Newton by blocks, which forgets over `memory_s`. A gap in the reference is a gap in all.
    """
    checks.require_choice("method", method, "robust", "plain")
    checks.require_positive(rate_hz=rate_hz, memory_s=memory_s)
    checks.require_not_negative(span_ms=span_ms)
    checks.require_fraction(step=step)
    if span_ms > 500 or memory_s < 1 or rate_hz < 10:
        raise AnalysisError(
            "cancelling needs span_ms up to 500, memory_s of 1 or more, and a rate of 10 Hz or more"
        )
    ventricular = checks.as_series(reference, "reference")
    single = np.ndim(signals) == 1
    mixed = checks.as_series(signals)[:, None] if single else as_columns(signals, "signals")
    if len(mixed) != ventricular.size:
        raise AnalysisError(f"the reference has {ventricular.size} samples, not {len(mixed)}")
    if len(mixed) < rate_hz:
        raise AnalysisError("cancelling needs at least 1 s of signal")
    known = ~np.isnan(ventricular)
    if not known.any() or np.ptp(ventricular[known]) == 0:
        raise AnalysisError("the reference is flat or missing, so it can cancel nothing")

    # The filter learns from the beats alone, but is applied to the whole of the reference.
    taps = _taps(_without_drift(ventricular, rate_hz), rate_hz, span_ms)
    whole = _taps(_bridged(ventricular) - ventricular[known].mean(), rate_hz, span_ms)
    wanted = np.column_stack([_without_drift(column, rate_hz) for column in mixed.T])
    usable = ~np.isnan(mixed) & known[:, None]
    training = min(round(memory_s * rate_hz), len(mixed))
    if method == "plain":
        far_field = _lms(taps, whole, wanted, usable, training, step)
    else:
        far_field = _lms_newton(taps, whole, wanted, usable, training, rate_hz, memory_s)
    atrial = np.where(usable, mixed - far_field, np.nan)
    return atrial[:, 0] if single else atrial


def _bridged(signal: Floats) -> Floats:
    """With a straight line across each gap."""
    known = ~np.isnan(signal)
    if known.all() or not known.any():
        return np.nan_to_num(signal)
    return np.asarray(np.interp(np.arange(signal.size), np.flatnonzero(known), signal[known]))


def _without_drift(signal: Floats, rate_hz: float) -> Floats:
    sections = butter(2, _DRIFT_HZ, "highpass", fs=rate_hz, output="sos")
    padding = min(round(rate_hz / _DRIFT_HZ), signal.size - 1)
    return np.asarray(sosfiltfilt(sections, _bridged(signal), padtype="even", padlen=padding))


def _taps(reference: Floats, rate_hz: float, span_ms: float) -> Floats:
    """A view of the reference around each sample, thinned to what a far field's band needs."""
    stride = max(round(rate_hz / _TAP_RATE_HZ), 1)
    reach = round(span_ms / 2000 * rate_hz / stride) * stride
    return sliding_window_view(np.pad(reference, reach, "edge"), 2 * reach + 1)[:, ::stride]


def _blocks(stop: int, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, stop)) for start in range(0, stop, size))


def _lms_newton(
    taps: Floats,
    whole: Floats,
    wanted: Floats,
    usable: Mask,
    training: int,
    rate_hz: float,
    memory_s: float,
) -> Floats:
    """The far field in each channel, by LMS-Newton in blocks.

    The gradient is scaled by the inverse of the reference's correlation, which channels share. That
    makes every band converge alike, where plain LMS learns only the strongest.
    """
    size = round(_BLOCK_S * rate_hz)
    keep = np.exp(-size / rate_hz / memory_s)
    identity = np.eye(taps.shape[1])
    ridge = _RIDGE * training * np.mean(taps[:, 0] ** 2) * taps.shape[1] * identity
    correlation, weights = 0 * identity, np.zeros((taps.shape[1], wanted.shape[1]))
    far_field = np.empty_like(wanted)
    for block in (*_blocks(training, size), *_blocks(len(wanted), size)):
        inputs, applied = taps[block].copy(), whole[block].copy()
        correlation = keep * correlation + inputs.T @ inputs
        gradient = inputs.T @ ((wanted[block] - inputs @ weights) * usable[block])
        change = np.linalg.solve(correlation + ridge, gradient)
        # A sudden change of weights would leave a step, which could pass for an activation.
        ramp = np.linspace(0, 1, len(inputs))[:, None]
        far_field[block] = applied @ weights + (ramp * applied) @ change
        weights += change
    return far_field


def _lms(
    taps: Floats, whole: Floats, wanted: Floats, usable: Mask, training: int, step: float
) -> Floats:
    """The far field in each channel, by the published sample-by-sample LMS rule.

    Within a block its errors obey one triangular system, so no loop over samples is needed.
    """
    usual = np.mean(taps[:, taps.shape[1] // 2] ** 2) * taps.shape[1]
    weights = np.zeros((taps.shape[1], wanted.shape[1]))
    far_field = np.empty_like(wanted)
    for block in (*_blocks(training, _PLAIN_BLOCK), *_blocks(len(wanted), _PLAIN_BLOCK)):
        inputs, applied = taps[block].copy(), whole[block].copy()
        products = inputs @ inputs.T
        gains = step / (usual + step * np.diag(products))  # stable however large a beat is
        residue = wanted[block] - inputs @ weights
        errors = np.empty_like(residue)
        for columns, learning in _by_gap_pattern(usable[block]):
            errors[:, columns] = solve_triangular(
                products * (gains * learning),
                residue[:, columns],
                lower=True,
                unit_diagonal=True,
                check_finite=False,
            )
        updates = errors * gains[:, None] * usable[block]
        far_field[block] = applied @ weights + np.tril(applied @ inputs.T, -1) @ updates
        weights += inputs.T @ updates
    return far_field


def _by_gap_pattern(usable: Mask) -> Iterator[tuple[Mask, Mask]]:
    """The columns that have the same gaps, and which of their samples are present."""
    patterns = usable[:, :1] if usable.all() else np.unique(usable, axis=1)
    return (((each == usable.T).all(axis=1), each) for each in patterns.T)
