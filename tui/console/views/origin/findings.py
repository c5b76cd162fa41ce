"""Chooses a beat and fits its dipoles. A rig with a torso is fitted as its controller would."""

from dataclasses import dataclass

import numpy as np

from eprig.analysis import dipole
from eprig.analysis.dipole import DipoleSolver, ExitSite, PreparedBeat, Torso, Trajectory
from eprig.analysis.dipole.deflection import FITTED_HZ, LEAD_IN_S
from eprig.analysis.dipole.targeting import AFTER_S, BEFORE_S, LONGEST_BEAT_S, Locator
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.device.rig.rig_file import parse_rig
from eprig.tui.console.views.sources.signals import millivolts
from eprig.tui.console.views.sources.source import ViewSource

SEARCH_S = 4.0
PACED_WITHIN_S = 0.3
Span = tuple[int, int]


class Body:
    """The leads that have a place, and the torso: the one given, the rig's, or one round them."""

    def __init__(self, source: ViewSource, torso: Torso | None) -> None:
        placed = [(n, c) for n, c in enumerate(source.channels) if c.position_mm and not c.is_sync]
        self.channels = [index for index, _ in placed]
        self.names = [each.name for _, each in placed]
        self.positions_mm = np.array([each.position_mm for _, each in placed], float)
        table = parse_rig(source.torso_rig, "the rig file").torso if source.torso_rig else None
        own = table.cylinder() if table else None
        self.whence = "as chosen" if torso else "from the rig file" if own else "round the leads"
        self.solver = DipoleSolver(self.positions_mm, torso or own)
        self.torso = self.solver.torso
        self.locator = table and Locator(
            self.positions_mm, self.torso, source.rate_hz, table.mains_hz
        )


def silhouette(torso: Torso, axes: Floats) -> Floats:
    """Both ends, and the sides as seen along `axes`, as one line broken by NaN."""
    side_deg = np.degrees(np.arctan2(*axes[0, torso.across]))
    ends_mm = [-torso.height_mm / 2, torso.height_mm / 2]
    sides = [torso.surface_mm(side_deg + turn, ends_mm) for turn in (0, 180)]
    lines = [*torso.outline(rings=2, ribs=0), *sides]
    return np.vstack([part for line in lines for part in (line, np.full((1, 3), np.nan))])


@dataclass(frozen=True, eq=False)
class Fitted:
    """The times of `beat` and `path` count from `zero_s` on the source's clock."""

    body: Body
    zero_s: float
    beat: PreparedBeat
    path: Trajectory
    exit: ExitSite
    span: Span
    method: str  # as asked for

    def time_s(self, index: int) -> float:
        return self.zero_s + float(self.path.times_s[index])

    @property
    def first_shown(self) -> int:
        """The suggested exit, or else the largest dipole."""
        largest = int(np.nan_to_num(self.path.size_ma_mm * ~self.path.bad_fit).argmax())
        return largest if self.exit.index is None else self.exit.index


def latest_beat(source: ViewSource, body: Body) -> Span:
    """The last one that is not paced and has all that a fit needs after it."""
    stop, rate_hz = source.end, source.rate_hz
    beats = [b for b in _beats(source, body, stop - 1) if b[1] < stop - AFTER_S * rate_hz]
    if not beats:
        raise AnalysisError("no QRS was found in the last seconds; check the leads")
    stimuli = source.stimuli(max(beats[0][0] - round(rate_hz), 0), stop)
    before = PACED_WITHIN_S * rate_hz
    own = [b for b in beats if not any(b[0] - before < each < b[1] for each in stimuli)]
    if not own:
        raise AnalysisError("the latest beats are paced; stop pacing, or use the scope's cursors")
    return own[-1]


def beat_from(source: ViewSource, body: Body, sample: int, step: int) -> Span:
    """The first beat whose middle lies after a sample, or with a `step` of -1, the last before."""
    beats = [b for b in _beats(source, body, sample) if (sum(b) / 2 - sample) * step > 0]
    if not beats:
        way = "after" if step > 0 else "before"
        raise AnalysisError(
            f"no QRS was found in the {SEARCH_S:g} s {way} {sample / source.rate_hz:.2f} s; "
            "move the scope, or set its cursors round one"
        )
    return beats[0 if step > 0 else -1]


def beat_between(source: ViewSource, body: Body, cursors: Span) -> Span:
    """Cursors that are close together are the window. Otherwise, the beat nearest their middle."""
    if cursors[1] - cursors[0] <= LONGEST_BEAT_S * source.rate_hz:
        return cursors
    middle = sum(cursors) // 2
    beats = [b for b in _beats(source, body, middle) if cursors[0] <= sum(b) / 2 < cursors[1]]
    if not beats:
        raise AnalysisError("no QRS was found between the cursors; move them, or remove them")
    return min(beats, key=lambda beat: abs(sum(beat) / 2 - middle))


def fit(source: ViewSource, body: Body, span: Span, method: str) -> Fitted:
    rate_hz = source.rate_hz
    least, most = _held(source, span[0])
    first = max(span[0] - round(BEFORE_S * rate_hz), least)
    if body.locator:  # the controller's grid, so that the target is the very dipole shown
        first += -first % max(int(rate_hz // FITTED_HZ), 1)
    stop = min(span[1] + round(AFTER_S * rate_hz), most)
    if not source.live:  # a recording's first beats have their neighbours after them
        stop = max(stop, min(first + round((BEFORE_S + AFTER_S) * rate_hz), most))
    signals = millivolts(source, first, stop, body.channels)
    start_s, end_s = (max(each - first, 0) / rate_hz for each in span)
    if body.locator:
        leads = [source.channels[index] for index in body.channels]
        low, high = np.array([np.multiply(each.rails, each.mv_per_unit) for each in leads]).T
        signals[(signals <= low) | (signals >= high)] = np.nan
        stimuli = [each - first for each in source.stimuli(first, stop)]
        found = body.locator.fit_beat(signals, (start_s, end_s), method, stimuli)
        beat, path, site = found.prepared, found.trajectory, found.exit
    else:
        beat = dipole.prepare_beat(signals, rate_hz, start_s, end_s, method=method)
        path = body.solver.fit(beat)
        site = dipole.suggest_exit(path, dipole.find_deflection(signals, rate_hz, beat))
    return Fitted(body, first / rate_hz, beat, path, site, span, method)


def _held(source: ViewSource, sample: int) -> Span:
    """The unbroken run of samples round this one."""
    recorded_spans = (
        recorded for recorded in source.recorded_spans if recorded.start <= sample < recorded.stop
    )
    return next(
        ((recorded.start, recorded.stop) for recorded in recorded_spans),
        (source.oldest, source.end),
    )


def _beats(source: ViewSource, body: Body, near: int) -> list[Span]:
    rate_hz, (least, most) = source.rate_hz, _held(source, near)
    reach = round(SEARCH_S * rate_hz)
    first, stop = max(near - reach, least), min(near + reach, most)
    if first >= stop:
        return []
    lead_in_s = LEAD_IN_S if body.locator else 0
    return [
        (first + max(round((b.start_s - lead_in_s) * rate_hz), 0), first + round(b.end_s * rate_hz))
        for b in dipole.find_beats(millivolts(source, first, stop, body.channels), rate_hz)
    ]
