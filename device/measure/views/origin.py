"""Chooses a beat and fits its dipoles. A rig with a torso is fitted as its controller would."""

from dataclasses import dataclass

import numpy as np

from eprig.analysis import dipole
from eprig.analysis.dipole import (
    CONFIDENCE,
    METHODS,
    PRESETS,
    DipoleSolver,
    ExitSite,
    PreparedBeat,
    Torso,
    Trajectory,
    lead_layout,
)
from eprig.analysis.dipole.deflection import FITTED_HZ, LEAD_IN_S
from eprig.analysis.dipole.targeting import AFTER_S, AIM_MM, BEFORE_S, LONGEST_BEAT_S, Locator
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.device.measure.pacing import SETTLING_S
from eprig.device.measure.signals import Span
from eprig.device.measure.views.stretch import ViewSignals

# Beside the fitting, the geometry and the constants that a view needs to draw it.
__all__ = [
    "AIM_MM",
    "CONFIDENCE",
    "METHODS",
    "PRESETS",
    "FittedBeat",
    "Torso",
    "TorsoModel",
    "beat_between",
    "beat_from",
    "fit",
    "latest_beat",
    "lead_layout",
    "silhouette",
]

SEARCH_S = 4.0


class TorsoModel:
    """The leads that have a place, and the torso: the one given, the rig's, or one round them."""

    def __init__(self, signals: ViewSignals, torso: Torso | None) -> None:
        places = {e.name: e.position_mm for e in signals.electrodes() or () if e.position_mm}
        self.channels = [n for n, each in enumerate(signals.channels) if each.name in places]
        self.names = [signals.channels[index].name for index in self.channels]
        self.positions_mm = np.array([places[name] for name in self.names], float)
        rig = signals.rig()
        table = rig.torso if rig else None
        if torso:
            self.whence = "as chosen"
        elif table:
            self.whence, torso = "from the rig file", table.cylinder()
        else:
            self.whence = "round the leads"
        self.solver = DipoleSolver(self.positions_mm, torso)
        self.torso = self.solver.torso
        self.locator = table and Locator(
            self.positions_mm, self.torso, signals.rate_hz, table.mains_hz
        )


def silhouette(torso: Torso, axes: Floats) -> Floats:
    """Both ends, and the sides as seen along `axes`, as one line broken by NaN."""
    side_deg = np.degrees(np.arctan2(*axes[0, torso.across]))
    ends_mm = [-torso.height_mm / 2, torso.height_mm / 2]
    sides = [torso.surface_mm(side_deg + turn, ends_mm) for turn in (0, 180)]
    lines = [*torso.outline(rings=2, ribs=0), *sides]
    return np.vstack([part for line in lines for part in (line, np.full((1, 3), np.nan))])


@dataclass(frozen=True, eq=False)
class FittedBeat:
    """One beat's dipoles. The times of `beat` and `path` count from `zero_s`."""

    body: TorsoModel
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


def latest_beat(signals: ViewSignals, body: TorsoModel) -> Span:
    """The last beat that is not paced and has all that a fit needs after it."""
    stop, rate_hz = signals.held[1], signals.rate_hz
    beats = [b for b in _beats(signals, body, stop - 1) if b[1] < stop - AFTER_S * rate_hz]
    if not beats:
        raise AnalysisError("no QRS was found in the last seconds; check the leads")
    stimuli = signals.select((max(beats[0][0] - round(rate_hz), 0), stop), []).stimuli
    before = SETTLING_S * rate_hz
    own = [b for b in beats if not any(b[0] - before < each < b[1] for each in stimuli)]
    if not own:
        raise AnalysisError("the latest beats are paced; stop pacing, or use the scope's cursors")
    return own[-1]


def beat_from(signals: ViewSignals, body: TorsoModel, sample: int, step: int) -> Span:
    """The first beat whose middle lies after a sample, or with a `step` of -1, the last before."""
    beats = [b for b in _beats(signals, body, sample) if (sum(b) / 2 - sample) * step > 0]
    if not beats:
        way = "after" if step > 0 else "before"
        raise AnalysisError(
            f"no QRS was found in the {SEARCH_S:g} s {way} {sample / signals.rate_hz:.2f} s; "
            "move the scope, or set its cursors round one"
        )
    return beats[0 if step > 0 else -1]


def beat_between(signals: ViewSignals, body: TorsoModel, cursors: Span) -> Span:
    """Cursors that are close together are the window. Otherwise, the beat nearest their middle."""
    if cursors[1] - cursors[0] <= LONGEST_BEAT_S * signals.rate_hz:
        return cursors
    middle = sum(cursors) // 2
    beats = [b for b in _beats(signals, body, middle) if cursors[0] <= sum(b) / 2 < cursors[1]]
    if not beats:
        raise AnalysisError("no QRS was found between the cursors; move them, or remove them")
    return min(beats, key=lambda beat: abs(sum(beat) / 2 - middle))


def fit(signals: ViewSignals, body: TorsoModel, span: Span, method: str) -> FittedBeat:
    """Fit a dipole to each sample of a beat, with this `method` for the baseline."""
    rate_hz = signals.rate_hz
    least, most = signals.unbroken_around(span[0])
    first = max(span[0] - round(BEFORE_S * rate_hz), least)
    if body.locator:  # the controller's grid, so that the target is the very dipole shown
        first += -first % max(int(rate_hz // FITTED_HZ), 1)
    stop = min(span[1] + round(AFTER_S * rate_hz), most)
    if not signals.live:  # a recording's first beats have their neighbours after them
        stop = max(stop, min(first + round((BEFORE_S + AFTER_S) * rate_hz), most))
    leads = signals.select((first, stop), body.channels)
    values_mv = leads.read()
    start_s, end_s = (max(each - first, 0) / rate_hz for each in span)
    if body.locator:
        low, high = np.array([signals.rails_mv(each) for each in leads.channels]).T
        values_mv[(values_mv <= low) | (values_mv >= high)] = np.nan
        stimuli = [each - first for each in leads.stimuli]
        found = body.locator.fit_beat(values_mv, (start_s, end_s), method, stimuli)
        beat, path, site = found.prepared, found.trajectory, found.exit
    else:
        beat = dipole.prepare_beat(values_mv, rate_hz, start_s, end_s, method=method)
        path = body.solver.fit(beat)
        site = dipole.suggest_exit(path, dipole.find_deflection(values_mv, rate_hz, beat))
    return FittedBeat(body, first / rate_hz, beat, path, site, span, method)


def _beats(signals: ViewSignals, body: TorsoModel, near: int) -> list[Span]:
    rate_hz, (least, most) = signals.rate_hz, signals.unbroken_around(near)
    reach = round(SEARCH_S * rate_hz)
    first, stop = max(near - reach, least), min(near + reach, most)
    if first >= stop:
        return []
    lead_in_s = LEAD_IN_S if body.locator else 0
    return [
        (first + max(round((b.start_s - lead_in_s) * rate_hz), 0), first + round(b.end_s * rate_hz))
        for b in dipole.find_beats(signals.select((first, stop), body.channels).read(), rate_hz)
    ]
