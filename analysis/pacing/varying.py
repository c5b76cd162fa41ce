"""Capture whose delay jumps from beat to beat, as in Wenckebach block.

No beat predicts the next, so the evidence is that responses of one shape keep to one part of the
cycle, in a way that no rhythm of the heart's own would.
"""

import math

import numpy as np

from eprig.analysis.pacing import capture
from eprig.analysis.pacing.capture import CaptureCriteria, Track
from eprig.analysis.pacing.responses import Response
from eprig.analysis.pacing.templates import Shape, shape_at, templates
from eprig.analysis.signals.checks import Floats

_CHANCE = 0.001  # that an unrelated rhythm falls into so small a part of the cycle
_CLUSTERED_SHARE = 0.85  # of the responses; the rest may be ectopic, or the first of a train
_WANDER = 0.3  # the delays' SD over their step times root n; 0.41 is usual in a random walk


def varying_track(
    responses: dict[int, Response], active: list[int], criteria: CaptureCriteria
) -> Track | None:
    """The track of one response in most cycles, or None if it may be the heart's own rhythm."""
    if len(active) < capture.FEWEST_BEATS:
        return None
    typical = responses[sorted(active, key=lambda b: responses[b].strength)[len(active) // 2]]
    rough = _anywhere(shape_at(typical, typical.centre_ms), responses, active, criteria)
    if len(rough) < capture.CONVINCING_SHARE * len(active):
        return None
    for shapes in templates(rough, responses, surface=criteria.surface):
        found = _anywhere(shapes.core, responses, active, criteria)
        if len(found) >= capture.CONVINCING_SHARE * len(rough):
            break
    else:
        return None
    times_ms = _densest(found, capture.WIDEST_SWEEP * criteria.cycle_ms)
    # In 2:1, a delay that varies is more likely the heart's own rhythm.
    span = sum(min(active) <= beat <= max(active) for beat in responses)
    if len(times_ms) < max(_CLUSTERED_SHARE * len(found), span // 2 + 2):
        return None
    beats, delays_ms = np.array(list(times_ms)), np.array(list(times_ms.values()))
    if _may_be_chance(delays_ms, len(found), criteria) or _wanders(delays_ms):
        return None
    if _is_regular_rhythm(beats * criteria.cycle_ms + delays_ms, criteria):
        return None
    track = Track(times_ms, shapes)
    return None if _has_rivals(track, responses, criteria) else track


def _anywhere(
    shape: Shape, responses: dict[int, Response], active: list[int], criteria: CaptureCriteria
) -> dict[int, float]:
    """The time of the best match in each beat that has one."""
    times_ms = {}
    for beat in active:
        match = shape.match(responses[beat], 0, (0, criteria.cycle_ms), criteria.min_correlation)
        if match and match.gain > capture.SMALLEST_GAIN:
            times_ms[beat] = match.time_ms
    return times_ms


def _densest(times_ms: dict[int, float], width_ms: float) -> dict[int, float]:
    """The most times that fit within a width."""
    if not times_ms:
        return {}
    rising = np.sort(list(times_ms.values()))
    counts = np.searchsorted(rising, rising + width_ms) - np.arange(rising.size)
    first_ms = rising[counts.argmax()]
    return {b: t for b, t in times_ms.items() if first_ms <= t < first_ms + width_ms}


def _may_be_chance(delays_ms: Floats, among: int, criteria: CaptureCriteria) -> bool:
    """Whether so many of `among` times, spread evenly over the cycle, could lie so close."""
    count = delays_ms.size
    share = max(float(np.ptp(delays_ms)), criteria.tolerance_ms) / criteria.cycle_ms
    ways = math.log(count * math.comb(among, count))
    odds = ways + (count - 1) * math.log(share) + (among - count) * math.log(1 - share)
    return odds > math.log(_CHANCE)


def _wanders(delays_ms: Floats) -> bool:
    """Whether the steps add up, as those of a rhythm near the pacing rate do."""
    step_ms = math.sqrt(np.mean(np.diff(delays_ms) ** 2))
    return float(delays_ms.std()) > _WANDER * step_ms * math.sqrt(delays_ms.size)


def _is_regular_rhythm(times_ms: Floats, criteria: CaptureCriteria) -> bool:
    """Whether the responses keep a period of their own, as at three beats to four stimuli."""
    intervals_ms = np.diff(times_ms)

    def misfit_ms(period_ms: float) -> float:
        return float(np.abs(intervals_ms - np.round(intervals_ms / period_ms) * period_ms).mean())

    # Blanking may hide some of its beats, and then an interval is a multiple of the period.
    single = intervals_ms[intervals_ms < 1.5 * intervals_ms.min()]
    return misfit_ms(float(single.mean())) < misfit_ms(criteria.cycle_ms) / 3


def _has_rivals(track: Track, responses: dict[int, Response], criteria: CaptureCriteria) -> bool:
    """Whether many cycles hold a second such deflection, as in a faster rhythm."""
    reach_ms, rivals = track.template.deflection.reach_ms, 0
    for beat, time_ms in track.times_ms.items():
        response = responses[beat]
        least = capture.RIVAL_SHARE * float(np.abs(response.slope).max())
        rest = response.without([(time_ms - reach_ms, time_ms + reach_ms)], least)
        if rest.strength:
            rivals += bool(_anywhere(track.template.core, {beat: rest}, [beat], criteria))
    return rivals > (1 - capture.CONVINCING_SHARE) * len(track.times_ms)
