"""Chooses the range of values that a trace's lane shows."""

import math
from dataclasses import dataclass

import numpy as np

from eprig.tui.console.views.window import Window

ARTEFACT_S = 0.02
FINEST_OF_FULL_SCALE = 1e-3  # below this, a flat signal's last bits would look like activity
ROUND_STEPS = (1, 2, 3, 5, 10)


@dataclass(frozen=True)
class Scale:
    centre: float
    span: float


def fit(window: Window, scales: dict[int, Scale], tighten: bool) -> dict[int, Scale]:
    """A scale widens as soon as its signal leaves it, but narrows only with `tighten`."""
    view, buckets = window.view, window.buckets
    # A stimulus artefact would flatten the electrogram, so it may run off the lane.
    artefact = buckets.stimulated.copy()
    for lag in range(1, math.ceil(ARTEFACT_S * view.source.rate_hz / view.bucket) + 1):
        artefact[lag:] |= buckets.stimulated[:-lag]
    artefact[:-1] |= buckets.stimulated[1:]
    artefact[-1:] = True  # it may hold a stimulus that is not yet recognised
    between = buckets.extremes if artefact.all() else buckets.extremes[~artefact]
    fitted = {}
    for lane, index in enumerate(view.channels):
        channel, old = view.source.channels[index], scales.get(index)
        values = (buckets.extremes if channel.is_sync else between)[:, lane]
        low = float(np.fmin.reduce(values, axis=None, initial=np.inf))
        high = float(np.fmax.reduce(values, axis=None, initial=-np.inf))
        finest = channel.full_scale * (0.5 if channel.is_sync else FINEST_OF_FULL_SCALE)
        if low > high:
            fitted[index] = old or Scale(0.0, _round_up(finest))
            continue
        new = Scale((low + high) / 2, _round_up(max((high - low) * 1.1, finest)))
        if old is None:
            fitted[index] = new
        elif max(high - old.centre, old.centre - low) > old.span / 2:
            fitted[index] = Scale(new.centre, max(new.span, old.span))
        else:
            fitted[index] = new if tighten and new.span < old.span else old
    return fitted


def _round_up(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return next((step * decade for step in ROUND_STEPS if step * decade >= value), value)
