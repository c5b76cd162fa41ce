"""Deciding which stimuli captured the tissue, and the delay of each evoked response.

A few successive responses alike in time and shape seed a track. Their template is then followed
outward, beat by beat. A drifting delay stays on one track; a step starts another.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eprig.analysis.pacing.responses import Response
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import refine_peak

FEWEST_BEATS = 3

_TEMPLATE_HALF_MS = 20.0  # a template reaches this far each side of the steepest slope
_TEMPLATE_BEATS = 32  # the most beats whose median makes a template
_RESPONSE_HALF_MS = 100.0  # the same reach for the outline of a whole response
_SMALLEST_GAIN = 0.3  # of its neighbours' size, for a deflection to be a response
_RIVAL_SHARE = 0.6  # of a beat's strongest deflection, for another to stand in for it
_JITTER_SHARE = 0.03  # of the cycle: in a short one, chance alone would pass a fixed tolerance
_DRIFT_SHARE = 0.5  # of the tolerance, for each beat
_WIDEST_SWEEP = 0.4  # of the cycle: how far the delay may range within one track
_LONGEST_BLOCK = 3  # as in 3:1
_MISSES_TO_LOSE = 4  # active beats in a row that do not match end a track
_CONVINCING_BEATS = 8  # a seed this long does not arise by chance
_CONVINCING_SHARE = 0.65  # of the active beats, which shorter tracks must explain
_ALTERNANS_SHARE = 0.1  # of the cycle: a rhythm at 3:2 or 5:2 alternates too, but by more
_PREMATURE_MS = 100.0  # how much later than usual a premature beat may respond
_NEIGHBOURS = 3  # beats on each side that set the usual size of a deflection
_FASTEST_MULTIPLE = 5  # of the pacing rate, at which an unrelated rhythm is looked for
_MATCH_OVER_NOISE = 3  # standard deviations, for the peak of a matched template


@dataclass(frozen=True)
class CaptureCriteria:
    """How closely a response must repeat to count as captured, and which beats came early."""

    jitter_ms: float
    min_correlation: float
    cycle_ms: float
    premature: frozenset[int]

    @property
    def tolerance_ms(self) -> float:
        """How far the delay may move from one beat to the next."""
        return min(self.jitter_ms, _JITTER_SHARE * self.cycle_ms)


@dataclass(frozen=True)
class _Match:
    """Where a template recurs in a response, and at what size relative to its own."""

    time_ms: float
    gain: float


def active_beats(responses: dict[int, Response]) -> list[int]:
    """Beats with a deflection that is not dwarfed by those of their neighbours."""
    active = []
    for beat, response in responses.items():
        neighbours = range(beat - _NEIGHBOURS, beat + _NEIGHBOURS + 1)
        strengths = sorted(responses[b].strength for b in neighbours if b in responses)
        second_strongest = strengths[-2:][0]  # the strongest may be an artefact
        if response.strength > _SMALLEST_GAIN * second_strongest:
            active.append(beat)
    return active


def locked_delays(
    responses: dict[int, Response], active: list[int], criteria: CaptureCriteria
) -> dict[int, float]:
    """The delay, in ms, of each beat whose response is locked to its stimulus."""
    delays_ms = _track_delays(responses, active, criteria)
    if len(delays_ms) < _CONVINCING_SHARE * len(active):
        return _track_alternans(responses, active, criteria) or delays_ms
    return delays_ms


def _track_alternans(
    responses: dict[int, Response], active: list[int], criteria: CaptureCriteria
) -> dict[int, float]:
    """Track odd and even beats apart, since in strong alternans no beat is like its neighbour."""
    halves = []
    for parity in (0, 1):
        own = [beat for beat in active if beat % 2 == parity]
        half = _track_delays({b: r for b, r in responses.items() if b % 2 == parity}, own, criteria)
        if len(half) < max(_CONVINCING_BEATS / 2, _CONVINCING_SHARE * len(own)):
            return {}
        halves.append(half)
    even_ms, odd_ms = (np.median(list(half.values())) for half in halves)
    if abs(even_ms - odd_ms) <= _ALTERNANS_SHARE * criteria.cycle_ms:
        return halves[0] | halves[1]
    return {}


def _track_delays(
    responses: dict[int, Response], active: list[int], criteria: CaptureCriteria
) -> dict[int, float]:
    """Grow a track from each seed, the longest first, and keep those that chance cannot explain."""
    delays_ms: dict[int, float] = {}
    convincing: dict[int, float] = {}
    seeds = [seed for seed in _seed_runs(responses, active, criteria) if len(seed) >= FEWEST_BEATS]
    for seed in sorted(seeds, key=len, reverse=True):
        if sum(beat not in delays_ms for beat in seed) < FEWEST_BEATS:
            continue
        if _drifts_through_cycle(seed, responses, criteria) or _is_faster_rhythm(
            seed, responses, criteria
        ):
            continue
        free = {beat: response for beat, response in responses.items() if beat not in delays_ms}
        track = _follow({b: t for b, t in seed.items() if b in free}, free, set(active), criteria)
        delays_ms |= track
        if len(seed) >= _CONVINCING_BEATS:
            convincing |= track
    # Short tracks arise by chance in an unrelated rhythm, but never explain most of it.
    explained = sum(beat in delays_ms for beat in active)
    enough = len(delays_ms) >= FEWEST_BEATS and explained >= _CONVINCING_SHARE * len(active)
    return delays_ms if enough else convincing


def _seed_runs(
    responses: dict[int, Response], active: list[int], criteria: CaptureCriteria
) -> list[dict[int, float]]:
    """Runs of active beats, each like the one before: the time of one same feature in each."""
    chains: list[dict[int, float]] = []
    for previous, beat in zip([None, *active], active, strict=False):
        response, match = responses[beat], None
        if previous is not None and beat - previous <= _LONGEST_BLOCK:
            last_ms, tolerance_ms = chains[-1][previous], criteria.tolerance_ms
            if response.energy_at(last_ms) > _RIVAL_SHARE * response.strength:
                shape = _slope_around(responses[previous], last_ms)
                match = _match(response, shape, last_ms, (tolerance_ms, tolerance_ms), criteria)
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
    return bool(too_fast or np.ptp(times_ms) > _WIDEST_SWEEP * criteria.cycle_ms)


def _is_faster_rhythm(
    chain: dict[int, float], responses: dict[int, Response], criteria: CaptureCriteria
) -> bool:
    """Whether evenly spaced copies fill the cycle, as in a rhythm at a multiple of the rate."""
    beat = list(chain)[len(chain) // 2]
    response, time_ms = responses[beat], chain[beat]
    shape, reach_ms = (
        _slope_around(response, time_ms),
        (criteria.tolerance_ms, criteria.tolerance_ms),
    )
    for multiple in range(2, _FASTEST_MULTIPLE + 1):
        others_ms = (
            time_ms + np.arange(1, multiple) * criteria.cycle_ms / multiple
        ) % criteria.cycle_ms
        copies = [
            _match(response, shape, other_ms, reach_ms, criteria)
            for other_ms in others_ms.tolist()
            if response.energy_at(other_ms)
        ]
        if copies and all(copy and copy.gain > _RIVAL_SHARE for copy in copies):
            return True
    return False


def _follow(
    seed: dict[int, float],
    responses: dict[int, Response],
    active: set[int],
    criteria: CaptureCriteria,
) -> dict[int, float]:
    """Match the seed's template to later and to earlier beats, until it is lost each way."""
    first = min(seed)
    step_ms = responses[first].window.step_ms
    surroundings = round((_RESPONSE_HALF_MS - _TEMPLATE_HALF_MS) / step_ms)
    # The feature that linked the seed need not be the steepest part of the response.
    steepness = np.abs(_template(seed, responses, surroundings))
    offset_ms = (refine_peak(steepness, int(steepness.argmax())) - steepness.size // 2) * step_ms
    seed = {beat: time_ms + offset_ms for beat, time_ms in seed.items()}
    whole = _template(seed, responses, surroundings)
    track = {}
    onward = [beat for beat in responses if beat >= first]
    backward = [beat for beat in reversed(responses) if beat < first]
    for beats in (onward, backward):
        expected_ms, gain, misses = seed[first], 1.0, 0
        for beat in beats:
            near_ms, premature = seed.get(beat, expected_ms), beat in criteria.premature
            late_ms = _PREMATURE_MS if premature else criteria.tolerance_ms
            reach_ms = (criteria.tolerance_ms, late_ms)
            core = whole[surroundings : whole.size - surroundings]
            match = _match(responses[beat], core, near_ms, reach_ms, criteria)
            if premature and not match:
                # An early beat may lose its detail and still keep its outline.
                match = _match(responses[beat], whole, near_ms, reach_ms, criteria)
            if match and (beat in seed or match.gain > _SMALLEST_GAIN * gain):
                track[beat], misses = match.time_ms, 0
                if not premature:
                    expected_ms, gain = match.time_ms, (match.gain + gain) / 2
            elif beat in active and beat not in seed:
                misses += 1
                if misses == _MISSES_TO_LOSE:
                    break
    return track


def _template(seed: dict[int, float], responses: dict[int, Response], extra: int) -> Floats:
    """The median slope of a seed's beats, widened by `extra` samples on each side."""
    chosen = list(seed)[:: math.ceil(len(seed) / _TEMPLATE_BEATS)]
    cuts = [_slope_around(responses[beat], seed[beat], (extra, extra)) for beat in chosen]
    return np.asarray(np.median(cuts, axis=0))


def _half_template(step_ms: float) -> int:
    return max(round(_TEMPLATE_HALF_MS / step_ms), 2)


def _slope_around(response: Response, centre_ms: float, extra: tuple[int, int] = (0, 0)) -> Floats:
    """The slope around a time, with zeros outside the window."""
    window = response.window
    half = _half_template(window.step_ms)
    centre = window.slope_position(centre_ms)
    positions = centre + np.arange(-half - extra[0], half + extra[1] + 1)
    known = np.arange(response.slope.size)
    return np.asarray(np.interp(positions, known, response.slope, left=0, right=0))


def _match(
    response: Response,
    shape: Floats,
    near_ms: float,
    reach_ms: tuple[float, float],
    criteria: CaptureCriteria,
) -> _Match | None:
    """Where the shape recurs, no further than `reach_ms` before and after a time."""
    step_ms = response.window.step_ms
    early, late = (round(reach / step_ms) + 1 for reach in reach_ms)
    wider = shape.size // 2 - _half_template(step_ms)
    stretch = _slope_around(response, near_ms, (wider + early, wider + late))
    products = np.correlate(stretch, shape)
    best = int(products.argmax())
    if not 0 < best < products.size - 1 or products[best] <= 0:
        return None
    found, shape_norm = stretch[best : best + shape.size], float(np.linalg.norm(shape))
    projection = float(products[best]) / shape_norm
    if projection < criteria.min_correlation * np.linalg.norm(found):
        return None
    gain = projection / shape_norm
    if gain * np.abs(shape).max() < _MATCH_OVER_NOISE * response.noise:
        return None
    return _Match(near_ms + (refine_peak(products, best) - early) * step_ms, gain)
