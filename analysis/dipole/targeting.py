"""From body-surface signals to a target, and from each paced beat to the way there.

Signals are (samples, leads) in mV. Nothing here knows of a controller or a clock.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d

from eprig.analysis.dipole import deflection, steering
from eprig.analysis.dipole.beats import find_beats
from eprig.analysis.dipole.deflection import (
    MARGIN_S,
    block_means,
    choose_beat,
    crossing,
    growth,
    mains_kernel,
    mean_beat,
    qrs_rows,
)
from eprig.analysis.dipole.field import dipole_potentials
from eprig.analysis.dipole.guidance import ExitSite, Guidance, guide, suggest_exit
from eprig.analysis.dipole.preparation import PreparedBeat, prepare_beat
from eprig.analysis.dipole.solver import DipoleSolver
from eprig.analysis.dipole.torso import MIN_LEADS, Torso
from eprig.analysis.dipole.trajectory import Dipole, Trajectory
from eprig.analysis.signals.checks import AnalysisError, Floats

FITTED_HZ = deflection.FITTED_HZ
BEFORE_S, AFTER_S = 8.0, 0.5  # of signal round a chosen beat, for its baseline and its repeats
LONGEST_BEAT_S = 0.6
OLDEST_TARGET_S = 0.07  # after the onset
TIMING_SHARE = 0.25  # of the first deflection's top: beats are timed by reaching this size
SPIKE_S = (0.001, 0.005)  # cut out before and after a stimulus begins
PACED_WINDOW_S = (0.08, 0.11)  # read before and after a stimulus
LOCKED_S, LOCKED_BEATS = 0.003, 8  # capture: latencies this close together, in so many beats
EARLY_S = 0.0005  # a beat this much sooner than the last may be the heart's own
FASTER_BY_S = 0.0035  # the pacing cycle is this much shorter than the target's
AIM_MM, MATCHED = 2.0, 0.08  # the most distance and mismatch of a hit
AXIS_WORDS = (("right", "left"), ("back", "front"), ("down", "up"))
_BEFORE_ONSET_S = 0.02  # fitted too, when no span is given
_SKIPPED_BEAT = 1.2  # times the shortest cycle: a longer one may span a missed beat
_SAME_CYCLE_S = 0.6 * FASTER_BY_S  # pacing this near the target's cycle is at its own rate
_SMALLEST_MOVE_MM = 0.05  # anything less would be shown as 0.0


@dataclass(frozen=True, eq=False)
class FittedBeat:
    """A beat with a dipole for each instant. Times count from the first sample given."""

    prepared: PreparedBeat
    trajectory: Trajectory
    exit: ExitSite
    beat_s: float
    cycle_s: float | None
    onset_s: float
    base_s: float
    growth_mv: Floats  # of the leads used, from `base_s` on
    timing_mv: float


@dataclass(frozen=True, eq=False)
class Target:
    """The dipole to steer to, with what is needed to compare paced beats with it.

    `reference` is the same instant as `dipole`, levelled as the paced beats will be.
    """

    dipole: Dipole
    reference: Dipole
    early: Trajectory  # at `steering.AGES_S` from that instant
    map_mv: Floats
    beat: FittedBeat
    lag: float  # in rows, after the beat reached `timing_mv`
    noise_mv: Floats | None
    solver: DipoleSolver  # for the leads that the beat used


@dataclass(frozen=True)
class PacedBeatFit:
    """One paced beat against the target: `tip` and `way`, or else a `reason`."""

    reason: str | None = None
    latencies_s: tuple[float, ...] = ()  # of the latest beats in a row
    tip: Dipole | None = None
    way: Guidance | None = None
    mismatch: float | None = None
    apart_mm: float | None = None  # the two dipoles, whatever their angle


class Locator:
    """Fits a chosen beat, makes a target of it, and compares paced beats with that target."""

    def __init__(
        self, positions_mm: Floats, torso: Torso, rate_hz: float, mains_hz: float = 60.0
    ) -> None:
        self._solver = DipoleSolver(positions_mm, torso)
        self._rate_hz = rate_hz
        self._block = max(int(rate_hz // FITTED_HZ), 1)
        self._coarse_hz = rate_hz / self._block
        self._kernel = mains_kernel(self._coarse_hz, mains_hz)
        self._margin = round(MARGIN_S * self._coarse_hz)

    def fit_beat(
        self,
        signals_mv: Floats,
        span_s: tuple[float, float] | None = None,
        baseline: str = "auto",
        stimuli: Sequence[int] = (),
    ) -> FittedBeat:
        """Fit the beat in a span, or else the last whole one, which must not be paced."""
        coarse, rate_hz = self._coarse(signals_mv, stimuli), self._coarse_hz
        beats = find_beats(coarse, rate_hz)
        beat = choose_beat(beats, span_s, len(coarse) / rate_hz)
        recent_s = [beat.peak_s - each / self._rate_hz for each in stimuli]
        if span_s is None and any(0 < each < LONGEST_BEAT_S for each in recent_s):
            raise AnalysisError("the latest beat is paced; stop pacing, or choose a beat by time")
        smooth = self._smooth(coarse)
        qrs = qrs_rows(beat, rate_hz, len(smooth))
        screened = prepare_beat(coarse, rate_hz, beat.start_s, beat.end_s, method=baseline)
        dropped, noise_mv = dict(screened.dropped), screened.noise_mv
        if noise_mv is not None:
            # Hum can pass for a QRS on a lead that has come off, until it is averaged away.
            for lead in np.flatnonzero(np.ptp(smooth[qrs], axis=0) < 2 * noise_mv).tolist():
                dropped.setdefault(lead, "its QRS is under 2 times its noise")
        used = ~np.isin(np.arange(coarse.shape[1]), list(dropped))
        if used.sum() < MIN_LEADS:
            raise AnalysisError("too few leads hold this beat whole; check them, or choose another")
        mean = mean_beat(smooth, rate_hz, beats, beat, used)
        onset_s = mean.deflection.onset_s
        start_s, end_s = span_s or (max(onset_s - _BEFORE_ONSET_S, 0), beat.end_s)
        repeats_s = [start_s + n / rate_hz for n in mean.whole if n]
        prepared = prepare_beat(
            smooth, rate_hz, start_s, end_s, method=baseline, onset_s=onset_s, repeats_s=repeats_s
        )
        if noise_mv is not None:
            noise_mv = noise_mv * np.linalg.norm(self._kernel) / np.sqrt(prepared.averaged)
        prepared = replace(prepared, noise_mv=noise_mv, used=used, dropped=dropped)
        trajectory = self._solver.fit(prepared)
        cycles_s = np.diff(mean.shifts) / rate_hz
        usual_s = cycles_s[cycles_s < _SKIPPED_BEAT * cycles_s.min(initial=np.inf)]
        return FittedBeat(
            prepared,
            trajectory,
            suggest_exit(trajectory, mean.deflection),
            beat.peak_s,
            float(usual_s.mean()) if usual_s.size else None,
            onset_s,
            mean.base_s,
            mean.growth_mv,
            TIMING_SHARE * mean.top_mv,
        )

    def aim(self, beat: FittedBeat, index: int) -> Target:
        """Make a target of the beat's dipole at this index. Raises if that cannot be one."""
        noise_mv, used = beat.prepared.noise_mv, beat.prepared.used
        chosen = beat.trajectory.at(index)
        if chosen is None or chosen.bad_fit:
            reason = beat.trajectory.reasons[index]
            raise AnalysisError(f"that dipole cannot be a target, as {reason}; choose another")
        row = round((chosen.time_s - beat.base_s) * self._coarse_hz)
        if not 0 < chosen.time_s - beat.onset_s <= OLDEST_TARGET_S or row >= len(beat.growth_mv):
            raise AnalysisError(
                "paced beats cannot be compared with that dipole; choose one in the first "
                f"{1000 * OLDEST_TARGET_S:g} ms of the QRS"
            )
        timed = crossing(beat.growth_mv, beat.timing_mv)
        noise_mv = None if noise_mv is None else noise_mv[used]
        map_mv = beat.growth_mv[row]
        solver = DipoleSolver(self._solver.positions_mm[used], self._solver.torso)
        early = solver.fit(steering.maps_at(beat.growth_mv, row, self._coarse_hz), noise_mv)
        if (reference := early.at(steering.CHOSEN)) is None or reference.bad_fit or timed is None:
            raise AnalysisError("that beat has no clear start; choose another")
        return Target(chosen, reference, early, map_mv, beat, row - timed, noise_mv, solver)

    def read(
        self,
        target: Target,
        signals_mv: Floats,
        cycle_s: float | None,
        earlier: PacedBeatFit | None,
    ) -> PacedBeatFit:
        """Fit one paced beat, from PACED_WINDOW_S of signal and the time since the last one."""
        signals_mv = signals_mv[:, target.beat.prepared.used]
        if np.isnan(signals_mv).any():
            return PacedBeatFit("samples are missing or clipped")
        smooth = self._smooth(self._coarse(signals_mv, [round(PACED_WINDOW_S[0] * self._rate_hz)]))
        base = round(PACED_WINDOW_S[0] * self._coarse_hz) - self._margin
        growth_mv = growth(smooth[: -self._margin], base, self._coarse_hz)
        # Two beats are equally old when they are equally small, whatever the stimulus's latency.
        timed = crossing(growth_mv, target.beat.timing_mv)
        if (
            timed is None
            or timed < self._margin + SPIKE_S[1] * self._coarse_hz  # it was already under way
            or not 0 <= timed + target.lag < len(growth_mv) - 1
        ):
            return PacedBeatFit("no beat starts at the stimulus")
        latency_s = (timed - self._margin) / self._coarse_hz
        before_s = earlier.latencies_s if earlier and cycle_s else ()
        latencies_s = (*before_s, latency_s)[-LOCKED_BEATS:]
        if doubt := doubt_of_capture(target.beat.cycle_s, cycle_s, latencies_s):
            return PacedBeatFit(doubt, latencies_s)
        maps_mv = steering.maps_at(growth_mv, timed + target.lag, self._coarse_hz)
        fit, map_mv = target.solver.fit(maps_mv, target.noise_mv), maps_mv[steering.CHOSEN]
        if (tip := fit.at(steering.CHOSEN)) is None or tip.bad_fit:
            return PacedBeatFit(fit.reasons[steering.CHOSEN], latencies_s)
        apart_mm = math.dist(tip.position_mm, target.reference.position_mm)
        move_mm = steering.move_mm(fit, target.early, target.solver.torso.radius_mm)
        x, y, z = np.subtract(target.reference.position_mm, move_mm).tolist()
        way = guide(replace(tip, position_mm=(x, y, z)), target.reference)
        # The torso model's misfit is in both fits and cancels, so only what differs counts.
        own, shared = _misfit(target, map_mv, tip), _misfit(target, target.map_mv, target.reference)
        unshared = float(np.linalg.norm(own - shared) / max(float(np.linalg.norm(own)), 1e-12))
        way = replace(way, uncertainty_mm=tip.uncertainty_mm * unshared)
        mismatch = _mismatch(target.beat, growth_mv, timed)
        x, y, z = np.subtract(target.dipole.position_mm, way.offset_mm).tolist()
        return PacedBeatFit(
            None, latencies_s, replace(tip, position_mm=(x, y, z)), way, mismatch, apart_mm
        )

    def _coarse(self, signals_mv: Floats, stimuli: Sequence[int]) -> Floats:
        """The signals at about 1 kHz, without pacing spikes.

        A spike gives way to a line, plus the hum of one mains cycle before.
        """
        signals = np.array(signals_mv, np.float64)
        before, after = (max(round(each * self._rate_hz), 1) for each in SPIKE_S)
        back = round(self._block / self._kernel.max())
        for first, last in ((each - before, each + after) for each in stimuli):
            if first >= back and last < len(signals):
                patch = signals[first - back : last - back + 1]
                misfits = signals[[first, last]] - patch[[0, -1]]
                signals[first : last + 1] = patch + np.linspace(misfits[0], misfits[1], len(patch))
        if len(signals) // self._block < 4 * len(self._kernel):
            raise AnalysisError("there is too little signal for a beat; wait a few seconds")
        return block_means(signals, self._block)

    def _smooth(self, coarse: Floats) -> Floats:
        return np.asarray(convolve1d(coarse, self._kernel, axis=0, mode="nearest"))


def pacing_rate_hz(cycle_s: float) -> float:
    """The rate at which to pace against a target with this cycle.

    It is faster, so as to take over, but barely, so that the last T wave ends as the target's does.
    """
    return round(1 / (cycle_s - FASTER_BY_S), 3)


def in_words(offset_mm: Sequence[float]) -> str:
    """A move in the subject's own directions, such as "3.0 left, 1.2 up"."""
    steps = sorted(zip(offset_mm, AXIS_WORDS, strict=True), key=lambda step: -abs(step[0]))
    named = [
        f"{abs(mm):.1f} {words[mm > 0]}" for mm, words in steps if abs(mm) >= _SMALLEST_MOVE_MM
    ]
    return ", ".join(named) or "no move"


def warning(distance_mm: float, mismatch: float) -> str | None:
    """Warn if the tip seems on target but its QRS differs: two places can give one dipole."""
    if distance_mm > AIM_MM or mismatch <= MATCHED:
        return None
    return (
        "Not on target: the paced QRS differs from the target's. Keep following the moves; "
        "if the mismatch does not fall, set the target again from another beat."
    )


def doubt_of_capture(
    own_cycle_s: float | None, cycle_s: float | None, latencies_s: tuple[float, ...]
) -> str | None:
    """Why the latest beat may not be a paced one, if there is any doubt.

    The target's own beat, if it chanced to follow a stimulus, would read as a perfect hit.
    """
    if own_cycle_s and cycle_s and abs(cycle_s - own_cycle_s) < _SAME_CYCLE_S:
        rate_hz = pacing_rate_hz(own_cycle_s)
        return f"capture cannot be told at the target's own rate; pace at {rate_hz:g} Hz"
    if len(latencies_s) < LOCKED_BEATS:
        return f"waiting for {LOCKED_BEATS} captured beats in a row"
    if max(latencies_s) - min(latencies_s) > LOCKED_S:
        return "the beats are not locked to the stimulus; if that lasts, undo half the last move"
    if latencies_s[-1] < latencies_s[-2] - EARLY_S:
        return "this beat came early, so it may be the heart's own"
    return None


def _mismatch(beat: FittedBeat, growth_mv: Floats, timed: float) -> float:
    """The RNMSE between two QRS complexes, since different places can give the same dipole."""
    ours, theirs = growth_mv[round(timed) :], beat.growth_mv
    theirs = theirs[round(crossing(theirs, beat.timing_mv) or 0) :][: len(ours)]
    errors = []
    for ours_late, theirs_late in ((2, 0), (1, 0), (0, 0), (0, 1), (0, 2)):
        rows = len(theirs) - 2
        errors.append((ours[ours_late:][:rows] - theirs[theirs_late:][:rows]).var(axis=1).mean())
    return float(np.sqrt(min(errors) / theirs.var(axis=1).mean()))


def _misfit(target: Target, map_mv: Floats, fitted: Dipole) -> Floats:
    """What a fitted dipole leaves unexplained in each lead, against their mean."""
    places_mm = target.solver.positions_mm
    misfit_mv = map_mv - dipole_potentials(places_mm, fitted.position_mm, fitted.moment_ma_mm)
    return np.asarray(misfit_mv - misfit_mv.mean())
