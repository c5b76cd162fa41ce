"""Stimulus times, from a sync channel or from the pacing artefact."""

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.checks import Floats, Indices, as_series, require_fraction, require_positive

_EDGE_OVER_NOISE = 12.0  # times the median step; Gaussian noise reaches about 8 in an hour
_LEVEL_TOLERANCE = 0.15  # of the swing


def find_stimuli(
    channel: ArrayLike, rate_hz: float, *, threshold: float = 0.5, quiet_ms: float = 15.0
) -> Indices:
    """The sample at which each stimulus begins. Noise or hum alone gives none.

    A two-level sync channel gives its leading edges. On any other channel a stimulus begins where
    the slope exceeds `threshold` times its maximum, after `quiet_ms` without doing so.
    """
    require_positive(rate_hz=rate_hz, quiet_ms=quiet_ms)
    require_fraction(threshold=threshold)
    samples = as_series(channel, "channel")
    steps = np.abs(np.diff(samples))
    known_steps = steps[~np.isnan(steps)]
    if not known_steps.size or known_steps.max() <= _EDGE_OVER_NOISE * _noise(known_steps):
        return np.empty(0, np.intp)
    edges = _leading_edges(samples, threshold)
    if edges is not None:
        return edges
    steep = np.flatnonzero(steps > threshold * known_steps.max())
    return steep[np.diff(steep, prepend=-np.inf) > quiet_ms * rate_hz / 1000] + 1


def _noise(steps: Floats) -> float:
    """The usual step between samples; on a quiet converter, half of its smallest step."""
    typical = float(np.median(steps))
    moving = steps[steps > 0]
    if typical > 0 or not moving.size:
        return typical
    smallest = float(moving.min())
    # A noiseless sync line has only its edges for steps; a flickering last bit is far smaller.
    return smallest / 2 if smallest < 0.05 else 0.0


def _leading_edges(samples: Floats, threshold: float) -> Indices | None:
    """None unless the channel switches between two levels."""
    present = samples[~np.isnan(samples)]
    middle = (present.min() + present.max()) / 2
    above = present > middle
    low, high = float(np.median(present[~above])), float(np.median(present[above]))
    off_level = np.abs(present - np.where(above, high, low)) > _LEVEL_TOLERANCE * (high - low)
    if np.count_nonzero(off_level) > np.count_nonzero(np.diff(above)) + 0.001 * present.size:
        return None
    # The line rests at the level it holds for longer; near half duty, at the level nearer zero.
    duty = above.mean()
    rests_high = duty > 0.75 or (duty > 0.25 and abs(high) < abs(low))
    rest, active = (high, low) if rests_high else (low, high)
    swing = (samples - rest) / (active - rest)
    return np.flatnonzero((swing[:-1] <= threshold) & (swing[1:] > threshold)) + 1
