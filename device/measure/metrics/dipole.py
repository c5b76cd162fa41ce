"""The moving dipole of one beat, and its exit site, from body-surface leads."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from eprig.analysis import dipole
from eprig.analysis.dipole import Deflection, PreparedBeat, Torso, Trajectory, targeting
from eprig.analysis.dipole.beats import SpatialVelocity
from eprig.analysis.dipole.torso import Vector, as_vector
from eprig.device.measure.catalogue import DipoleOptions
from eprig.device.measure.result import ChannelResult, Measurement, Row
from eprig.device.measure.selection import Selection
from eprig.device.measure.torso_leads import place_leads
from eprig.device.text.wording import first_few
from eprig.hal.errors import InputError

AIM_MM = targeting.AIM_MM  # guidance brings a catheter this near to an exit site

_WHOLE_S = 2.0  # a longer range gives one beat
_SEARCH_S = 30.0
_BEFORE_S, _AFTER_S = 10.0, 3.0  # read around the range, for the baseline
_BASELINE_NEEDS_S = 0.1  # a beat at the very start of a file has nothing before it
_COLUMNS = {"position_mm": "{}_mm", "moment_ma_mm": "moment_{}_ma_mm", "sd_mm": "sd_{}_mm"}
_NUMBERS = ("size_ma_mm", "uncertainty_mm", "rnmse", "chi2", "step_mm", "bad_fit", "reason")


@dataclass(frozen=True, kw_only=True)
class DipoleLead(ChannelResult):
    position_mm: Vector
    noise_mv: float | None


@dataclass(frozen=True)
class BaselineUsed:
    method: str
    why: str
    averaged: int


@dataclass(frozen=True)
class SampleFit:
    """The dipole of one sample. `reason` says why it is a bad fit."""

    time_s: float
    position_mm: Vector | None
    moment_ma_mm: Vector | None
    sd_mm: Vector | None
    covariance_mm2: tuple[Vector, ...] | None
    size_ma_mm: float | None
    uncertainty_mm: float | None
    rnmse: float | None
    chi2: float | None
    step_mm: float | None
    bad_fit: bool
    reason: str | None


@dataclass(frozen=True)
class ChosenExit:
    """`index` is that of its sample among the dipoles. With no exit site there is only `why`."""

    why: str
    index: int | None = None
    time_s: float | None = None
    position_mm: Vector | None = None
    moment_ma_mm: Vector | None = None
    uncertainty_mm: float | None = None


@dataclass(frozen=True, kw_only=True)
class DipoleMeasurement(Measurement):
    start_s: float
    end_s: float
    torso: Torso
    baseline: BaselineUsed
    channels: tuple[DipoleLead, ...]
    confidence: float
    bad_rnmse: float
    qrs_s: tuple[float, float] | None
    exit: ChosenExit
    dipoles: tuple[SampleFit, ...]

    def rows(self) -> Iterator[Row]:
        for index, fit in enumerate(self.dipoles):
            row: Row = {"time_s": fit.time_s}
            for key, column in _COLUMNS.items():
                vector = getattr(fit, key) or [None] * 3
                row |= {column.format(axis): v for axis, v in zip("xyz", vector, strict=True)}
            row |= {key: getattr(fit, key) for key in _NUMBERS}
            yield row | {"exit": index == self.exit.index}


def measure(selection: Selection, options: DipoleOptions) -> DipoleMeasurement:
    leads = place_leads(selection, options)
    solver = dipole.DipoleSolver(
        leads.positions_mm, leads.torso, **options.given("bad_rnmse", "conductivity_s_per_m")
    )
    fitted, range_doubts = _fitted_range(leads.selection, options.beat)
    around, rate_hz = _with_context(fitted), fitted.rate_hz
    signals = around.read()
    span_s = fitted.start_s - around.start_s, fitted.end_s - around.start_s
    settings = options.given("average", "max_noise_mv", "min_qrs_to_noise")
    beat = dipole.prepare_beat(signals, rate_hz, *span_s, method=options.baseline, **settings)
    doubts = [*leads.doubts, *range_doubts, *_preparation_doubts(beat, fitted, options)]
    found = solver.fit(replace(beat, times_s=np.arange(fitted.start, fitted.stop) / rate_hz))
    qrs = SpatialVelocity(signals, rate_hz).beat_in(*span_s)
    if deflection := dipole.find_deflection(signals, rate_hz, beat):
        deflection = deflection.later_by(around.start_s)
    site = _exit(found, deflection, fitted, options.at_s)
    suggested = options.at_s is None and site.index is not None
    if suggested and deflection and fitted.start_s > deflection.grown_s:
        doubts.append("The range begins within the QRS, so it may miss the exit site.")
    return DipoleMeasurement(
        start_s=fitted.start_s,
        end_s=fitted.end_s,
        torso=solver.torso,
        baseline=BaselineUsed(beat.method, beat.why, beat.averaged),
        channels=tuple(
            DipoleLead(
                name=channel.name,
                number=channel.number,
                reason=beat.dropped.get(lead),
                position_mm=leads.positions_mm[lead],
                noise_mv=None if beat.noise_mv is None else _number(beat.noise_mv[lead]),
            )
            for lead, channel in enumerate(fitted.channels)
        ),
        confidence=dipole.CONFIDENCE,
        bad_rnmse=solver.bad_rnmse,
        qrs_s=(around.start_s + qrs.start_s, around.start_s + qrs.end_s) if qrs else None,
        exit=site,
        dipoles=tuple(_fits(found)),
        doubts=tuple(doubts),
    )


def _with_context(selection: Selection) -> Selection:
    before, after = (round(time_s * selection.rate_hz) for time_s in (_BEFORE_S, _AFTER_S))
    return selection.widened(before, after, selection.signals.held)


def _fitted_range(selection: Selection, number: int | None) -> tuple[Selection, list[str]]:
    """A short range whole, or else one of its beats. Says which, if eprig chose it."""
    if number is None and selection.end_s - selection.start_s <= _WHOLE_S:
        return selection, []
    searched, rate_hz = selection.first(_SEARCH_S), selection.rate_hz
    around = _with_context(searched)
    beats = [
        each
        for each in dipole.find_beats(around.read(), rate_hz)
        if searched.start_s <= around.start_s + each.peak_s < searched.end_s
    ]
    where, doubts = f"from {searched.start_s:g} to {searched.end_s:g} s", []
    if not beats:
        raise InputError(
            f"No beat was found {where}.",
            f"Choose up to {_WHOLE_S:g} s with --start-s and --end-s, to fit every sample of it.",
        )
    if number is None:
        number = next((n for n, each in enumerate(beats, 1) if each.start_s > _BASELINE_NEEDS_S), 1)
        doubts.append(f"This is beat {number} of {len(beats)} {where}; see --beat.")
    elif not 1 <= number <= len(beats):
        raise InputError(f"There is no beat {number} {where}.", f"Choose from 1 to {len(beats)}.")
    beat = beats[number - 1]
    start, stop = (around.start + round(each * rate_hz) for each in (beat.start_s, beat.end_s))
    return selection.during(start, min(stop, selection.signals.held[1])), doubts


def _preparation_doubts(
    beat: PreparedBeat, selection: Selection, options: DipoleOptions
) -> list[str]:
    """Raises if too few leads are left."""
    names = [each.name for each in selection.channels]
    if beat.used.sum() < dipole.MIN_LEADS:
        lead, why = next(iter(beat.dropped.items()))
        raise InputError(
            f"Too few leads: {beat.used.sum()} of {len(names)} are usable, and a dipole needs "
            f"{dipole.MIN_LEADS}. Dropped are {first_few([names[each] for each in beat.dropped])}; "
            f"{names[lead]} because {why}.",
            "Check that the signals are in mV, choose another beat, or see --max-noise-mv.",
        )
    doubts = [f"{names[lead]} is dropped: {why}." for lead, why in beat.dropped.items()]
    if beat.method == "none" != options.baseline:
        doubts.append(
            "Neither a flat stretch nor a run of beats was found, so no baseline is removed."
        )
    if beat.averaged < (options.average or 1):
        doubts.append(f"Only {beat.averaged} of {options.average} beats could be averaged.")
    return doubts


def _exit(
    found: Trajectory, deflection: Deflection | None, selection: Selection, chosen_s: float | None
) -> ChosenExit:
    if chosen_s is None:
        site = dipole.suggest_exit(found, deflection)
    elif selection.start_s <= chosen_s < selection.end_s:
        index = found.index_at(chosen_s)
        doubt = f" It is a bad fit: {why}." if (why := found.reasons[index]) else ""
        site = dipole.ExitSite(index, found.at(index), f"Chosen by its time.{doubt}")
    else:
        raise InputError(
            f"--at-s {chosen_s:g} is outside the samples fitted.",
            f"Choose from {selection.start_s:g} to {selection.end_s:g} s.",
        )
    if (fit := site.dipole) is None:
        return ChosenExit(site.why)
    return ChosenExit(
        site.why, site.index, fit.time_s, fit.position_mm, fit.moment_ma_mm, fit.uncertainty_mm
    )


def _fits(found: Trajectory) -> Iterator[SampleFit]:
    sd_mm = found.sd_mm
    for index, time_s in enumerate(found.times_s.tolist()):
        fit = found.at(index)
        yield SampleFit(
            time_s=time_s,
            position_mm=fit.position_mm if fit else None,
            moment_ma_mm=fit.moment_ma_mm if fit else None,
            sd_mm=as_vector(sd_mm[index]) if fit else None,
            covariance_mm2=fit.covariance_mm2 if fit else None,
            size_ma_mm=_number(found.size_ma_mm[index]),
            uncertainty_mm=_number(found.uncertainty_mm[index]),
            rnmse=_number(found.rnmse[index]),
            chi2=_number(found.chi2[index]),
            step_mm=_number(found.step_mm[index]),
            bad_fit=found.reasons[index] is not None,
            reason=found.reasons[index],
        )


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
