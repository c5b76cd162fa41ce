"""Every deflection that is locked to the stimulus, and which of them is the local response."""

import statistics
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from eprig.analysis.pacing import capture
from eprig.analysis.pacing.capture import CaptureCriteria, Track
from eprig.analysis.pacing.deflections import Deflection
from eprig.analysis.pacing.responses import Response
from eprig.analysis.pacing.varying import varying_track

Kind = Literal["local", "far_field", "unknown"]

_MOST_PASSES = 5
_LEAST_LISTED = 0.08  # of the steepest slope, for another deflection to be looked for
_MINOR_SHARE = 0.3  # of the steepness of a local response: anything less comes from further off
# Of the same electrode's earlier steepness. On a simulated sheet, a far field just beyond a line
# kept up to 0.23, and all local responses at least 0.29.
_FADED_SHARE = 0.26
_DOUBTFUL_SHARE = 0.4
_WIDEST_LOCAL_MS = 7.8
_WIDEST_LOCAL_SCALED_MS = 11.0  # times `time_scale`, which is the lesser in rodents
_LEAST_LOCAL_MV_PER_MS = 0.1
_LEAST_SPLIT_MS = 15.0  # in a large heart: closer deflections are one fractionated response


@dataclass(frozen=True)
class Component:
    """A deflection that is locked to the stimulus."""

    delay_ms: float  # the median over the beats that show it
    kind: Kind
    timed: bool  # whether it gives those beats their delay
    beats: int
    steepness_mv_per_ms: float
    width_ms: float  # for which the slope is over half of its greatest


def locked_tracks(responses: dict[int, Response], criteria: CaptureCriteria) -> list[Track]:
    """Track the strongest deflection of each beat, erase it, and look again."""
    tracks: list[Track] = []
    erased: list[Track] = []
    for _ in range(_MOST_PASSES):
        found = _strongest_tracks(responses, criteria)
        if not found:
            break
        tracks += [track for track in found if not _is_skirt(track, erased)]
        erased += found
        responses = _erased(responses, found, max(_peak(track) for track in tracks))
    return tracks


def _strongest_tracks(responses: dict[int, Response], criteria: CaptureCriteria) -> list[Track]:
    """The reading that explains most beats: a steady delay, one that varies, or alternans."""
    active = capture.active_beats(responses)
    tracks = capture.steady_tracks(responses, active, criteria)
    steady = capture.beats_of(tracks)
    if steady.issuperset(active):
        return tracks
    mostly_steady = len(steady) >= capture.CONVINCING_SHARE * len(active)
    varying = varying_track(responses, active, criteria)
    if varying and mostly_steady:
        varying = _without_strays(varying, criteria.tolerance_ms)
    if varying and len(varying.times_ms) > len(steady):
        return [varying]
    if mostly_steady:
        return tracks
    return capture.alternating_tracks(responses, active, criteria) or tracks


def _without_strays(track: Track, tolerance_ms: float) -> Track:
    """Among steady beats, a delay that no other beat shares is an ectopic beat's."""
    rising = sorted(track.times_ms, key=track.times_ms.__getitem__)
    shared = set()
    for earlier, later in pairwise(rising):
        if track.times_ms[later] - track.times_ms[earlier] <= tolerance_ms:
            shared |= {earlier, later}
    return Track({b: t for b, t in track.times_ms.items() if b in shared}, track.template)


def _peak(track: Track) -> float:
    return float(abs(track.template.core.slope).max())


def _erased(
    responses: dict[int, Response], tracks: list[Track], steepest: float
) -> dict[int, Response]:
    """The responses without these deflections. Where nothing is left, a beat has no strength."""
    left = {}
    for beat, response in responses.items():
        spans_ms = []
        for track in tracks:
            if beat in track.times_ms:
                reach_ms = track.template.deflection.reach_ms
                spans_ms.append((track.times_ms[beat] - reach_ms, track.times_ms[beat] + reach_ms))
        left[beat] = response.without(spans_ms, _LEAST_LISTED * steepest)
    return left


def _is_skirt(track: Track, erased: list[Track]) -> bool:
    """Whether this is only the cut end of a deflection that was erased."""
    own = track.template.deflection
    touching = {
        beat
        for other in erased
        for beat in track.times_ms.keys() & other.times_ms.keys()
        if own.is_skirt_of(
            other.template.deflection, abs(track.times_ms[beat] - other.times_ms[beat])
        )
    }
    return len(touching) > len(track.times_ms) / 2


def is_dwarfed(deflection: Deflection, by: Deflection) -> bool:
    """Whether, beside the other, this one cannot be the tissue under the electrode."""
    if deflection.is_far_field_beside(by):
        return True
    is_minor = deflection.steepness < _MINOR_SHARE * by.steepness
    return is_minor and not by.is_far_field_beside(deflection)


def is_sharp(deflection: Deflection, scale: float) -> bool:
    return deflection.width_ms <= min(_WIDEST_LOCAL_MS, _WIDEST_LOCAL_SCALED_MS * scale)


def kind_alone(deflection: Deflection, scale: float) -> Kind:
    """With nothing to compare it with, a blunt or faint deflection may be either."""
    if is_sharp(deflection, scale) and deflection.steepness >= _LEAST_LOCAL_MV_PER_MS:
        return "local"
    return "unknown"


def classify(tracks: list[Track], earlier: Component | None, scale: float) -> dict[Track, Kind]:
    """Judge each track by those in the same beats, and by the electrode's earlier response."""
    kinds: dict[Track, Kind] = {}
    for track in tracks:
        own = track.template.deflection
        beside = [
            other.template.deflection
            for other in tracks
            if other is not track
            and len(track.times_ms.keys() & other.times_ms.keys()) >= capture.FEWEST_BEATS
        ]
        is_faded = earlier is not None and has_faded(own, earlier)
        if is_faded or any(is_dwarfed(own, other) for other in beside):
            kinds[track] = "far_field"
        elif earlier and own.steepness < _DOUBTFUL_SHARE * earlier.steepness_mv_per_ms:
            kinds[track] = "unknown"
        elif earlier:
            kinds[track] = "local"
        else:
            kinds[track] = kind_alone(own, scale)
    return kinds


def has_faded(now: Deflection, earlier: Component) -> bool:
    """Whether this is too blunt or faint to be the response that the electrode had."""
    if now.is_blunter_than(
        Deflection(earlier.steepness_mv_per_ms, earlier.width_ms, earlier.width_ms)
    ):
        return True
    return now.steepness < _FADED_SHARE * earlier.steepness_mv_per_ms


def timed_tracks(candidates: list[Track], scale: float, *, surface: bool) -> dict[int, Track]:
    """The track that times each beat: the steepest, or the later of a double potential."""
    timed: dict[int, Track] = {}
    by_steepness = sorted(candidates, key=lambda each: -each.template.deflection.steepness)
    for track in by_steepness:
        may_be_second = not surface and is_sharp(track.template.deflection, scale)
        others = {timed[beat] for beat in track.times_ms if beat in timed}
        latest_ms = track.median_ms - _LEAST_SPLIT_MS * scale
        earlier = {other for other in others if may_be_second and other.median_ms <= latest_ms}
        for beat in track.times_ms:
            if beat not in timed or timed[beat] in earlier:
                timed[beat] = track
    return {beat: track for beat, track in timed.items() if not _stands_in(track, beat, timed)}


def _stands_in(track: Track, beat: int, timed: dict[int, Track]) -> bool:
    """Whether a beat shows only what its neighbours pass over, such as a P wave with no QRS."""
    neighbours = range(beat - capture.NEIGHBOURS, beat + capture.NEIGHBOURS + 1)
    return any(
        each in track.times_ms and timed.get(each, track) is not track for each in neighbours
    )


def _may_be_t_wave(track: Track, timed: set[Track]) -> bool:
    own = track.template.deflection
    return any(
        track.median_ms > other.median_ms
        and own.is_blunter_than(other.template.deflection)
        and own.steepness < _MINOR_SHARE * other.template.deflection.steepness
        for other in timed
    )


def describe(
    kinds: dict[Track, Kind], timed: dict[int, Track], lags_ms: dict[Track, float], gap_ms: float
) -> tuple[Component, ...]:
    """The components in order of delay. Tracks that take turns at one delay are one component."""
    groups: list[list[Track]] = []
    for track in sorted(kinds, key=lambda each: -len(each.times_ms)):
        for group in groups:
            takes_turns = capture.beats_of(group).isdisjoint(track.times_ms)
            is_near = abs(group[0].median_ms - track.median_ms) <= gap_ms
            if takes_turns and is_near and kinds[group[0]] == kinds[track]:
                group.append(track)
                break
        else:
            groups.append([track])
    components = []
    for group in groups:
        delays_ms = [t + lags_ms.get(each, 0) for each in group for t in each.times_ms.values()]
        main = group[0].template.deflection
        is_timed = any(track in group for track in timed.values())
        median_ms, kind = statistics.median(delays_ms), kinds[group[0]]
        if kind == "far_field" and not is_timed and _may_be_t_wave(group[0], set(timed.values())):
            kind = "unknown"
        components.append(
            Component(median_ms, kind, is_timed, len(delays_ms), main.steepness, main.width_ms)
        )
    return tuple(sorted(components, key=lambda each: each.delay_ms))
