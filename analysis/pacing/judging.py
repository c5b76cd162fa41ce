"""From the search windows to a delay, or a reason, for each beat."""

import statistics
from dataclasses import dataclass, replace

from eprig.analysis.pacing import capture, components, hidden, responses, wrapping
from eprig.analysis.pacing.capture import CaptureCriteria, Track
from eprig.analysis.pacing.components import Component, Kind
from eprig.analysis.pacing.hidden import EDGE_MS, BeatOpening
from eprig.analysis.pacing.responses import Response
from eprig.analysis.pacing.windows import CUT_SHORT, PacedSignal, SearchWindow
from eprig.analysis.signals.species import Profile

NO_RESPONSE = "no response follows the stimulus"
NOT_LOCKED = "the activity is not locked to the stimulus"
NO_LOCAL_RESPONSE = "no local response, only a far field"
JUDGED = (NO_RESPONSE, NOT_LOCKED, NO_LOCAL_RESPONSE)  # a response would have been seen
MAY_WRAP = (
    "the first stimulus has no response, so the delay may be longer than the cycle; "
    "pace more slowly, or record past the train's end"
)
_T_WAVE = "only a slow wave, such as a T wave, is seen: the response may be inside the blanking"
_LESS_BLANKING = "less blanking may show the response: name the --species, or give --blank-ms"
_DOUBLE = "the response is a double potential, and the later deflection is timed"
_FAR_FIELD_FIRST = "a far field comes first, and the local deflection after it is timed"
_AFTER_TRAIN = "the response comes after the train"


@dataclass(frozen=True)
class Judgement:
    """`points` holds, for a captured beat, the beat whose window shows it and the time there."""

    points: dict[int, tuple[int, float]]
    reasons: dict[int, str]
    components: tuple[Component, ...] = ()
    notes: tuple[str, ...] = ()


def judge(
    paced: PacedSignal,
    windows: dict[int, SearchWindow],
    opening: BeatOpening,
    criteria: CaptureCriteria,
    profile: Profile,
    earlier: Component | None,
) -> Judgement:
    scale = profile.time_scale
    cleaned = responses.clean(windows, scale)
    tracks = components.locked_tracks(cleaned, criteria)
    tracks = [track for track in tracks if not _is_cut_by_window(track, opening, windows)]
    kinds: dict[Track, Kind] = dict.fromkeys(tracks, "far_field")
    candidates = tracks
    if not criteria.surface:
        kinds = components.classify(tracks, earlier, scale)
        candidates = [track for track in tracks if kinds[track] != "far_field"]
        early = opening.early
        if earlier and early and components.has_faded(early.deflection, earlier):
            opening = replace(opening, early=None)
    why = _why_hidden(candidates, opening, paced, criteria, profile)
    if why and (tracks or not _is_own_rhythm(cleaned, opening)):
        return _withheld(why, list(windows), tracks, opening, criteria, scale)

    timed = components.timed_tracks(candidates, scale, surface=criteria.surface)
    reasons = dict.fromkeys(windows, NO_RESPONSE)
    reasons |= dict.fromkeys(capture.active_beats(cleaned), NOT_LOCKED)
    reasons |= dict.fromkeys(capture.beats_of(tracks), NO_LOCAL_RESPONSE)
    for beat in _cut_short(timed, paced, windows, scale):
        timed.pop(beat, None)
        reasons[beat] = CUT_SHORT

    points: dict[int, tuple[int, float]] = {}
    lags_ms: dict[Track, float] = {}
    for train in paced.trains:
        for track in dict.fromkeys(timed[beat] for beat in train if beat in timed):
            own = [beat for beat in train if timed.get(beat) is track]
            lag = wrapping.lag_cycles(track, train, paced, cleaned, criteria)
            if lag is None:
                reasons |= dict.fromkeys(train, MAY_WRAP)
                continue
            points |= {b - lag: (b, track.times_ms[b]) for b in own if b - lag in train}
            if lag:
                reasons |= dict.fromkeys(train[-lag:], _AFTER_TRAIN)
                lags_ms[track] = lag * criteria.cycle_ms
    timed = {seen_in: timed[seen_in] for seen_in, _ in points.values()}
    listed = components.describe(kinds, timed, lags_ms, criteria.tolerance_ms)
    notes = _notes(kinds, timed, lags_ms)
    return Judgement(points, reasons, listed, notes)


def _is_cut_by_window(track: Track, opening: BeatOpening, windows: dict[int, SearchWindow]) -> bool:
    """Whether this is the end of something that began before the window."""
    own, early = track.template.deflection, opening.early
    if early:
        distance_ms = abs(track.median_ms - early.time_ms)
        is_other = distance_ms > early.deflection.smoothed_ms / 2
        is_lesser = own.size_mv < early.deflection.size_mv
        if is_other and is_lesser and own.is_skirt_of(early.deflection, distance_ms):
            return True
    cut = sum(
        not own.smoothed_ms
        < time_ms - windows[beat].start_ms
        < windows[beat].length_ms - own.smoothed_ms
        for beat, time_ms in track.times_ms.items()
    )
    return cut > len(track.times_ms) / 2


def _is_own_rhythm(cleaned: dict[int, Response], opening: BeatOpening) -> bool:
    """Whether deflections like that in the blanking usually come later in the cycle too."""
    if (early := opening.early) is None:
        return False
    clear_ms = early.time_ms + 2 * early.deflection.reach_ms
    steepest = [
        abs(each.slope[max(round(each.window.slope_position(clear_ms)), 0) :]).max(initial=0)
        / each.window.step_ms
        for each in cleaned.values()
    ]
    return bool(statistics.median(steepest) > capture.SMALLEST_GAIN * early.deflection.steepness)


def _why_hidden(
    candidates: list[Track],
    opening: BeatOpening,
    paced: PacedSignal,
    criteria: CaptureCriteria,
    profile: Profile,
) -> str | None:
    """Why the true response may come before all that the windows show, if it may."""
    shown, scale = [track.template.deflection for track in candidates], profile.time_scale
    early = opening.early
    if early and all(
        early.hides(each.template, scale, surface=criteria.surface) for each in candidates
    ):
        return f"a deflection at {early.time_ms:.0f} ms is inside the blanking, or at its edge"
    if any(components.kind_alone(each, scale) == "local" for each in shown):
        return None
    rail_ms = opening.rail_until_ms
    # An electrogram's response is sharp, so beside a blunt wave even a brief rail is suspect.
    is_suspect = bool(shown) and not criteria.surface
    if rail_ms is not None and (is_suspect or rail_ms > paced.blank / paced.per_ms):
        return (
            f"the amplifier is saturated for {rail_ms:.0f} ms after the stimulus, "
            "which may hide the response"
        )
    slow = all(hidden.is_t_wave(each.template, profile.ecg_time_scale) for each in candidates)
    return _T_WAVE if is_suspect and slow else None


def _withheld(
    why: str,
    beats: list[int],
    tracks: list[Track],
    opening: BeatOpening,
    criteria: CaptureCriteria,
    scale: float,
) -> Judgement:
    """No delay, and the components as far as they can be seen."""
    listed = components.describe(dict.fromkeys(tracks, "unknown"), {}, {}, criteria.tolerance_ms)
    early = opening.early
    if early and not any(abs(each.delay_ms - early.time_ms) < each.width_ms for each in listed):
        own = early.deflection
        kind = components.kind_alone(own, scale)
        first = Component(early.time_ms, kind, False, len(beats), own.steepness, own.width_ms)
        listed = (first, *listed)
    notes = (_LESS_BLANKING,) if "blanking" in why else ()
    return Judgement({}, dict.fromkeys(beats, why), listed, notes)


def _cut_short(
    timed: dict[int, Track], paced: PacedSignal, windows: dict[int, SearchWindow], scale: float
) -> list[int]:
    """The beats whose response may lie at or beyond the end of the recording."""
    beats = []
    for beat, stop in enumerate(paced.stops(through_pauses=False)):
        if stop > paced.samples.size and beat in windows:
            last_ms = windows[beat].slope_time_ms(windows[beat].samples.size) - EDGE_MS * scale
            # The second of a double potential may be what is cut off.
            usual_ms = timed[beat - 1].times_ms[beat - 1] if beat - 1 in timed else 0.0
            if beat not in timed or max(timed[beat].times_ms[beat], usual_ms) > last_ms:
                beats.append(beat)
    return beats


def _notes(
    kinds: dict[Track, Kind], timed: dict[int, Track], lags_ms: dict[Track, float]
) -> tuple[str, ...]:
    """What else a reader could take for the response."""
    notes = []
    if lags_ms:
        notes.append("the delay is longer than the cycle: each response follows a later stimulus")
    if not timed:
        return tuple(notes)
    main = max(set(timed.values()), key=lambda track: (len(track.times_ms), track.median_ms))
    for other, kind in kinds.items():
        together = len(other.times_ms.keys() & main.times_ms.keys()) > len(main.times_ms) / 2
        if together and other.median_ms < main.median_ms and kinds[main] != "far_field":
            notes.append(_FAR_FIELD_FIRST if kind == "far_field" else _DOUBLE)
    return tuple(dict.fromkeys(notes))
