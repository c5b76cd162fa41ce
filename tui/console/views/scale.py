"""Chooses the range of values that a trace's lane shows."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eprig.tui.console.views.window import Window

ARTEFACT_S = 0.02
COARSEST_FLOOR_MV = 0.2  # a range of volts, as a replay has, must not flatten an electrogram
FINEST_OF_FULL_SCALE = 1e-3  # below this, a flat signal's last bits would look like activity
ROUND_STEPS = (1, 2, 3, 5, 10)


@dataclass(frozen=True)
class Scale:
    centre: float
    span: float


def fit(window: Window, scales: dict[int, Scale], tighten: bool) -> dict[int, Scale]:
    """A scale widens as soon as its signal leaves it, but narrows only with `tighten`."""
    frame, buckets = window.frame, window.buckets
    # A stimulus artefact would flatten the electrogram, so it may run off the lane.
    artefact = buckets.stimulated.copy()
    for lag in range(1, math.ceil(ARTEFACT_S * frame.source.rate_hz / frame.bucket) + 1):
        artefact[lag:] |= buckets.stimulated[:-lag]
    artefact[:-1] |= buckets.stimulated[1:]
    artefact[-1:] = True  # it may hold a stimulus that is not yet recognised
    between = buckets.extremes if artefact.all() else buckets.extremes[~artefact]
    lows, highs = _ranges(between)
    fitted = {}
    for lane, index in enumerate(frame.channels):
        channel, old = frame.source.channels[index], scales.get(index)
        low, high = lows[lane], highs[lane]
        if channel.is_sync:
            (low,), (high,) = _ranges(buckets.extremes[:, lane : lane + 1])
        finest = channel.full_scale * (0.5 if channel.is_sync else FINEST_OF_FULL_SCALE)
        if channel.unit == "mV" and not channel.is_sync:
            finest = min(finest, COARSEST_FLOOR_MV)
        if low > high:
            fitted[index] = old or Scale(0.0, round_up(finest))
            continue
        new = Scale((low + high) / 2, round_up(max((high - low) * 1.1, finest)))
        if old is None:
            fitted[index] = new
        elif max(high - old.centre, old.centre - low) > old.span / 2:
            fitted[index] = Scale(new.centre, max(new.span, old.span))
        else:
            fitted[index] = new if tighten and new.span < old.span else old
    return fitted


def round_up(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return next((step * decade for step in ROUND_STEPS if step * decade >= value), value)


def stepped(scale: Scale, step: int) -> Scale:
    """The next round span up or down."""
    span = round_up(scale.span * (1.01 if step > 0 else 0.49))
    return Scale(scale.centre, min(max(span, 1e-6), 1e9))


def _ranges(extremes: NDArray[np.float32]) -> tuple[list[float], list[float]]:
    finite = np.isfinite(extremes)
    return (
        extremes.min((0, 2), where=finite, initial=np.inf).tolist(),
        extremes.max((0, 2), where=finite, initial=-np.inf).tolist(),
    )
