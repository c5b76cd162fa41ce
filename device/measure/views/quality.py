"""Every electrode's signal quality over a few seconds, and where a stored channel clips."""

import math

from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.quality import FEWEST_SAMPLES, Quality, find_rails, judge_quality
from eprig.device.measure.signals import Span
from eprig.device.measure.views.stretch import ViewSignals

__all__ = ["Quality", "judge_channels", "stored_rails"]

_CHANNELS_PER_READ = 16


def judge_channels(signals: ViewSignals, span: Span) -> dict[int, Quality]:
    """The quality of each channel but the sync, by index. Empty if the span is too short."""
    if span[1] - span[0] < FEWEST_SAMPLES:
        return {}
    indices = [n for n, each in enumerate(signals.channels) if signals.roles[each] != "sync"]
    judged = {}
    for first in range(0, len(indices), _CHANNELS_PER_READ):
        batch = indices[first : first + _CHANNELS_PER_READ]
        for index, signal in zip(batch, signals.select(span, batch).read().T, strict=True):
            rails_mv = signals.rails_mv(signals.channels[index])
            known = rails_mv if any(map(math.isfinite, rails_mv)) else None
            judged[index] = judge_quality(signal, signals.rate_hz, rails_mv=known)
    return judged


def stored_rails(values: Floats, role: str) -> tuple[float, float]:
    """The values at which a channel of unknown range seems to clip. A sync line's levels do not."""
    if role == "sync":
        return -math.inf, math.inf
    return find_rails(values)
