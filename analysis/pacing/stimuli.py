"""Stimulus times, from a sync channel or from the pacing artefact."""

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.signals.checks import (
    Floats,
    Indices,
    as_series,
    require_fraction,
    require_positive,
)

_EDGE_OVER_NOISE = 12.0  # times the median step; Gaussian noise reaches about 8 in an hour
_SMALLEST_EDGE = 0.05  # in the channel's unit
_LEVEL_TOLERANCE = 0.15  # of the swing
_FIRST_PHASE_MS = 4.0  # how far before its steepest edge an artefact may begin
_FIRST_PHASE_SHARE = 0.25  # of the threshold
# A quiet converter's flicker: small steps, often close together, at uneven times.
_FLICKER_LEVELS = 6  # its largest step over its smallest
_FLICKER_FEWEST_GAPS = 6
_FLICKER_CLOSE_SHARE = 0.05  # of the gaps between its rises are under the quiet time
_EVEN_GAP = 0.1  # gaps that differ by no more than this share are even
_OFF_LEVEL_SHARE = 0.001  # of a sync channel's samples may lie at neither level, edges apart
_CLEAR_DUTY = 0.25  # a level that is held for less of the time is the pulse


def find_stimuli(
    channel: ArrayLike, rate_hz: float, *, threshold: float = 0.5, quiet_ms: float = 15.0
) -> Indices:
    """The sample at which each stimulus begins. Noise or hum alone gives none.

    A two-level sync channel gives its leading edges. On any other channel a stimulus is where the
    slope exceeds `threshold` times its maximum, after `quiet_ms` without doing so.
    """
    require_positive(rate_hz=rate_hz, quiet_ms=quiet_ms)
    require_fraction(threshold=threshold)
    samples = as_series(channel, "channel")
    steps = np.diff(samples)
    sizes = np.abs(steps)
    known = sizes[~np.isnan(sizes)]
    quiet = quiet_ms * rate_hz / 1000
    if not known.size:
        return np.empty(0, np.intp)
    floor = max(_EDGE_OVER_NOISE * float(np.median(known)), _SMALLEST_EDGE)
    if known.max() <= floor or _is_flicker(steps, known, quiet):
        return np.empty(0, np.intp)
    edges = _leading_edges(samples, threshold)
    if edges is not None:
        return edges
    # A sample that lands halfway up an edge splits it into two steps.
    swings = np.fmax(sizes, np.abs(steps + np.append(steps[1:], 0)))
    level = threshold * float(np.nanmax(swings))
    steep = np.flatnonzero(swings > level)
    firsts = steep[np.diff(steep, prepend=-np.inf) > quiet]
    # The first phase of an artefact is often not its steepest.
    lead = round(min(_FIRST_PHASE_MS * rate_hz / 1000, quiet / 2))
    nearby = np.clip(firsts[:, None] + np.arange(-lead, 2), 0, sizes.size - 1)
    begun = sizes[nearby] > min(max(_FIRST_PHASE_SHARE * level, floor), level / 2)
    return np.asarray(np.unique(nearby[np.arange(firsts.size), begun.argmax(axis=1)]) + 1)


def _is_flicker(steps: Floats, sizes: Floats, quiet: float) -> bool:
    """Whether this is only the last bits of a quiet converter: a few levels, changing at random."""
    if sizes.max() > _FLICKER_LEVELS * sizes[sizes > 0].min():
        return False
    gaps = np.diff(np.flatnonzero(steps > 0))
    if gaps.size < _FLICKER_FEWEST_GAPS or np.mean(gaps < quiet) < _FLICKER_CLOSE_SHARE:
        return False
    # Every other gap, because a biphasic pulse rises twice.
    return bool(np.mean(np.abs(gaps[2:] - gaps[:-2]) <= _EVEN_GAP * gaps[2:]) < 0.5)


def _leading_edges(samples: Floats, threshold: float) -> Indices | None:
    """The start of each pulse, or None unless the channel switches between two levels."""
    present = samples[~np.isnan(samples)]
    middle = (present.min() + present.max()) / 2
    above = present > middle
    low, high = float(np.median(present[~above])), float(np.median(present[above]))
    off_level = np.abs(present - np.where(above, high, low)) > _LEVEL_TOLERANCE * (high - low)
    edge_count = np.count_nonzero(np.diff(above))
    if np.count_nonzero(off_level) > edge_count + _OFF_LEVEL_SHARE * present.size:
        return None
    # The line rests at the level it holds for longer; near half duty, at the level nearer zero.
    duty = above.mean()
    rests_high = duty > 1 - _CLEAR_DUTY or (duty > _CLEAR_DUTY and abs(high) < abs(low))
    rest, active = (high, low) if rests_high else (low, high)
    swing = (samples - rest) / (active - rest)
    return np.flatnonzero((swing[:-1] <= threshold) & (swing[1:] > threshold)) + 1
