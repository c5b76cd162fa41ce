"""A delay longer than the cycle, so that each response follows a later stimulus than its own.

Within a train nothing shows this. Its first stimulus has no response after it, though, and one
response more follows its last.
"""

import numpy as np

from eprig.analysis.pacing import capture, responses
from eprig.analysis.pacing.capture import CaptureCriteria, Track
from eprig.analysis.pacing.hidden import PULSE_MS
from eprig.analysis.pacing.responses import Response
from eprig.analysis.pacing.windows import FEWEST_SAMPLES, PacedSignal

_LONGEST_DOUBTED_CYCLE_MS = 260.0
_MOST_CYCLES = 2  # by which a response may lag


def lag_cycles(
    track: Track,
    train: range,
    paced: PacedSignal,
    cleaned: dict[int, Response],
    criteria: CaptureCriteria,
) -> int | None:
    """By how many stimuli a track's responses lag in a train. None if 0 and more both fit."""
    beats = [beat for beat in track.times_ms if beat in train]
    if len(beats) < capture.FEWEST_BEATS:
        return 0
    unanswered = beats[0] - train[0]
    first, last = paced.onsets[train[0]], paced.onsets[train[-1]]
    starts_here = first > paced.cycle
    if starts_here and not 0 < unanswered <= _MOST_CYCLES:
        return 0
    end = paced.onsets[train.stop] if train.stop < len(paced.onsets) else paced.samples.size
    scale = cleaned[beats[0]].scale

    def is_answered(cycles_after: int) -> bool | None:
        """After the train, where another stimulus would have been. None if that cannot be seen."""
        onset = last + cycles_after * paced.cycle
        stop = min(onset + paced.cycle - paced.margin, end)
        latest_ms = max(track.times_ms.values()) + track.template.deflection.reach_ms
        window = paced.window(onset, stop, skip_rail=False)
        if isinstance(window, str) or stop < onset + latest_ms * paced.per_ms:
            return None
        late_ms = latest_ms - min(track.times_ms.values()) + criteria.tolerance_ms
        match = track.template.core.match(
            responses.clean({0: window}, scale)[0],
            min(track.times_ms.values()),
            (criteria.tolerance_ms, late_ms),
            criteria.min_correlation,
        )
        return bool(match and match.gain > capture.SMALLEST_GAIN)

    if not starts_here:
        # More responses than one may mean that the train goes on beyond the stimuli given.
        return int(bool(is_answered(1)) and is_answered(2) is False and _is_unbroken(beats, train))
    after = is_answered(unanswered)
    if after is None and _is_unbroken(beats, train):
        # The first pulse often fails, so by itself that is weak evidence.
        if criteria.cycle_ms > _LONGEST_DOUBTED_CYCLE_MS or criteria.premature:
            return 0
        return 0 if _was_refractory(track, paced, first, scale) else None
    if after and not _is_unbroken(beats, train):
        return None
    return unanswered if after else 0


def _is_unbroken(beats: list[int], train: range) -> bool:
    """Whether every stimulus is answered once they begin, but for one that the recording cuts."""
    return len(beats) >= train[-1] - beats[0]


def _was_refractory(track: Track, paced: PacedSignal, first: int, scale: float) -> bool:
    """Whether a beat of the heart's own, around the first stimulus, explains why that failed."""
    least = capture.SMALLEST_GAIN * float(np.abs(track.template.core.slope).max())
    after_pulse = first + round(PULSE_MS * paced.per_ms) + paced.margin
    for start, stop in ((first - paced.cycle, first), (after_pulse, first + paced.cycle)):
        stretch = paced.samples[start : stop - paced.margin]
        if stretch.size < FEWEST_SAMPLES * paced.factor or np.isnan(stretch).any():
            return True
        response = responses.clean({0: paced.decimated(stretch, 0)}, scale)[0]
        if response.strength and np.abs(response.slope).max() > least:
            return True
    return False
