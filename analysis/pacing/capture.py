"""Deciding which stimuli captured the tissue, where the delay changes little from beat to beat.

A few successive responses alike in time and shape seed a track. Their template is then followed
outward, beat by beat. A drifting delay stays on one track; a step starts another.
"""

import statistics
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eprig.analysis.pacing.responses import Response
from eprig.analysis.pacing.templates import Template, shape_at, templates

FEWEST_BEATS = 3
SMALLEST_GAIN = 0.3  # of its neighbours' size, for a deflection to be a response
RIVAL_SHARE = 0.6  # of a beat's strongest deflection, for another to stand in for it
WIDEST_SWEEP = 0.4  # of the cycle: how far the delay may range within one track
NEIGHBOURS = 3  # beats on each side that set the usual size of a deflection
CONVINCING_SHARE = 0.65  # of the active beats, which short tracks must explain

_JITTER_SHARE = 0.03  # of the cycle: in a short one, chance alone would pass a fixed tolerance
_DRIFT_SHARE = 0.5  # of the tolerance, for each beat
_LONGEST_BLOCK = 3  # as in 3:1
_MISSES_TO_LOSE = 4  # active beats in a row that do not match end a track
_CONVINCING_BEATS = 8  # a seed this long does not arise by chance
_ALTERNANS_SHARE = 0.1  # of the cycle: a rhythm at 3:2 or 5:2 alternates too, but by more
_PREMATURE_MS = 100.0  # how much later than usual a premature beat may respond


@dataclass(frozen=True)
class CaptureCriteria:
    """How closely a response must repeat to count as captured, and which beats came early."""

    jitter_ms: float
    min_correlation: float
    cycle_ms: float
    premature: frozenset[int]
    surface: bool

    @property
    def tolerance_ms(self) -> float:
        """How far the delay may move from one beat to the next."""
        return min(self.jitter_ms, _JITTER_SHARE * self.cycle_ms)

    @property
    def reach_ms(self) -> tuple[float, float]:
        return self.tolerance_ms, self.tolerance_ms


@dataclass(frozen=True, eq=False)
class Track:
    """One deflection that is locked to the stimulus, and its time in each beat that shows it."""

    times_ms: dict[int, float]
    template: Template

    @property
    def median_ms(self) -> float:
        return statistics.median(self.times_ms.values())

    def covers(self, beat: int, time_ms: float) -> bool:
        """Whether this time lies within the track's deflection."""
        reach_ms = self.template.deflection.reach_ms
        return beat in self.times_ms and abs(self.times_ms[beat] - time_ms) <= reach_ms


def beats_of(tracks: list[Track]) -> set[int]:
    return {beat for track in tracks for beat in track.times_ms}


def active_beats(responses: dict[int, Response]) -> list[int]:
    """Beats with a deflection that is not dwarfed by those of their neighbours."""
    active = []
    for beat, response in responses.items():
        neighbours = range(beat - NEIGHBOURS, beat + NEIGHBOURS + 1)
        strengths = sorted([responses[b].strength for b in neighbours if b in responses])
        second_strongest = strengths[-2:][0]  # the strongest may be an artefact
        if response.strength > SMALLEST_GAIN * second_strongest:
            active.append(beat)
    return active


def alternating_tracks(
    responses: dict[int, Response], active: list[int], criteria: CaptureCriteria
) -> list[Track]:
    """Track odd and even beats apart, since in strong alternans no beat is like its neighbour."""
    halves = []
    for parity in (0, 1):
        own = [beat for beat in active if beat % 2 == parity]
        half = steady_tracks({b: r for b, r in responses.items() if b % 2 == parity}, own, criteria)
        if len(beats_of(half)) < max(_CONVINCING_BEATS / 2, CONVINCING_SHARE * len(own)):
            return []
        halves.append(half)
    even, odd = halves
    if abs(even[0].median_ms - odd[0].median_ms) <= _ALTERNANS_SHARE * criteria.cycle_ms:
        return even + odd
    return []


def steady_tracks(
    responses: dict[int, Response], active: list[int], criteria: CaptureCriteria
) -> list[Track]:
    """Grow a track from each seed, the longest first, and keep those that chance cannot explain."""
    tracks: list[Track] = []
    convincing: list[Track] = []
    explained: set[int] = set()
    for seed in sorted(_seed_runs(responses, active, criteria), key=len, reverse=True):
        if len(seed.keys() - explained) < FEWEST_BEATS:
            continue
        if _drifts_through_cycle(seed, responses, criteria):
            continue
        # As it drifts, a copy may pass through the blanking.
        ends_and_middle = (min(seed), list(seed)[len(seed) // 2], max(seed))
        if any(_is_faster_rhythm(responses[b], seed[b], criteria) for b in ends_and_middle):
            continue
        free = {beat: time_ms for beat, time_ms in seed.items() if beat not in explained}
        for shapes in templates(free, responses, surface=criteria.surface):
            track = _follow(free, shapes, responses, set(active), tracks, criteria)
            if len(track.times_ms.keys() & free) >= max(FEWEST_BEATS, CONVINCING_SHARE * len(free)):
                break
        else:
            continue
        tracks.append(track)
        explained |= track.times_ms.keys()
        if len(seed) >= _CONVINCING_BEATS:
            convincing.append(track)
    # Short tracks arise by chance in an unrelated rhythm, but never explain most of it.
    if len(explained.intersection(active)) >= CONVINCING_SHARE * len(active):
        return tracks
    return convincing


def _seed_runs(
    responses: dict[int, Response], active: list[int], criteria: CaptureCriteria
) -> list[dict[int, float]]:
    """Runs of active beats, each like the one before: the time of one same feature in each."""
    chains: list[dict[int, float]] = []
    for previous, beat in zip([None, *active], active, strict=False):
        response, match = responses[beat], None
        if previous is not None and beat - previous <= _LONGEST_BLOCK:
            last_ms = chains[-1][previous]
            if response.energy_at(last_ms) > RIVAL_SHARE * response.strength:
                shape = shape_at(responses[previous], last_ms)
                match = shape.match(response, last_ms, criteria.reach_ms, criteria.min_correlation)
        if match:
            chains[-1][beat] = match.time_ms
        else:
            chains.append({beat: response.centre_ms})
    return chains


def _drifts_through_cycle(
    chain: dict[int, float], responses: dict[int, Response], criteria: CaptureCriteria
) -> bool:
    """Whether the delay slips steadily, as in a rhythm near the pacing rate or a fraction of it."""
    beats, times_ms = np.array(list(chain)), np.array(list(chain.values()))
    centred = beats - beats.mean()
    drift_ms = abs(centred @ times_ms / (centred @ centred))
    # In 2:1 the heart's own rhythm is the likelier cause, so the track must be steadier.
    block_ratio = min(sum(b in responses for b in range(*pair)) for pair in pairwise(chain))
    too_fast = drift_ms * block_ratio**2 > _DRIFT_SHARE * criteria.tolerance_ms
    return bool(too_fast or np.ptp(times_ms) > WIDEST_SWEEP * criteria.cycle_ms)


def _is_faster_rhythm(response: Response, time_ms: float, criteria: CaptureCriteria) -> bool:
    """Whether evenly spaced copies fill the cycle, as in a rhythm at a multiple of the rate."""
    shape, cycle_ms = shape_at(response, time_ms), criteria.cycle_ms
    most = int(cycle_ms / (shape.slope.size * response.window.step_ms))  # before copies overlap

    least = SMALLEST_GAIN * response.energy_at(time_ms)

    def is_copy(other_ms: float) -> bool:
        if response.energy_at(other_ms) < least:  # quicker than a match
            return False
        copy = shape.match(response, other_ms, criteria.reach_ms, criteria.min_correlation)
        return copy is not None and copy.gain > RIVAL_SHARE

    for multiple in range(2, most + 2):
        others_ms = ((time_ms + n * cycle_ms / multiple) % cycle_ms for n in range(1, multiple))
        visible_ms = (other_ms for other_ms in others_ms if response.energy_at(other_ms))
        first_ms = next(visible_ms, None)
        if first_ms is not None and is_copy(first_ms) and all(map(is_copy, visible_ms)):
            return True
    return False


def _follow(
    seed: dict[int, float],
    shapes: Template,
    responses: dict[int, Response],
    active: set[int],
    others: list[Track],
    criteria: CaptureCriteria,
) -> Track:
    """Match the seed's template to later and to earlier beats, until it is lost each way."""
    seed = {beat: time_ms + shapes.offset_ms for beat, time_ms in seed.items()}
    first, tolerance_ms, alike = min(seed), criteria.tolerance_ms, criteria.min_correlation
    times_ms = {}
    onward = [beat for beat in responses if beat >= first]
    backward = [beat for beat in reversed(responses) if beat < first]
    for beats in (onward, backward):
        expected_ms, gain, misses = seed[first], 1.0, 0
        for beat in beats:
            near_ms, premature = seed.get(beat, expected_ms), beat in criteria.premature
            reach_ms = (tolerance_ms, _PREMATURE_MS if premature else tolerance_ms)
            match = shapes.core.match(responses[beat], near_ms, reach_ms, alike)
            if premature and not match:
                # An early beat may lose its detail and still keep its outline.
                match = shapes.outline.match(responses[beat], near_ms, reach_ms, alike)
            if match and any(other.covers(beat, match.time_ms) for other in others):
                match = None
            if match and (beat in seed or match.gain > SMALLEST_GAIN * gain):
                times_ms[beat], misses = match.time_ms, 0
                if not premature:
                    expected_ms, gain = match.time_ms, (match.gain + gain) / 2
            elif beat in active and beat not in seed:
                misses += 1
                if misses == _MISSES_TO_LOSE:
                    break
    return Track(dict(sorted(times_ms.items())), shapes)
