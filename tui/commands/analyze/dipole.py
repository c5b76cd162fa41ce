"""`eprig analyze dipole`."""

from __future__ import annotations

import argparse
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

from eprig.hal.errors import InputError
from eprig.tui.commands.analyze.dipole_leads import chosen_torso, placed_leads
from eprig.tui.commands.analyze.dipole_table import rows, show
from eprig.tui.commands.analyze.metric import Metric, Result, Selection, given
from eprig.tui.text.wording import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from eprig.analysis.dipole import BeatWindow, Deflection, PreparedBeat, Trajectory

_WHOLE_S = 2.0  # a longer range gives one beat
_SEARCH_S = 30.0
_BEFORE_S, _AFTER_S = 10.0, 3.0  # read around the range, for the baseline


def _add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--electrodes",
        type=Path,
        metavar="CSV",
        help="columns name,x_mm,y_mm,z_mm (default: the positions in the experiment's rig file)",
    )
    add(
        "--preset",
        choices=("man", "woman", "pig"),
        help="a cylinder of a usual size (default: the rig's, or one round the electrodes)",
    )
    add("--radius-mm", type=float, metavar="R", help="the torso's radius")
    add("--height-mm", type=float, metavar="H", help="the torso's height")
    add("--centre-mm", type=float, nargs=3, metavar=("X", "Y", "Z"), help="the torso's centre")
    add(
        "--beat",
        type=int,
        metavar="N",
        help=f"fit only this beat of the range (default: every sample of a range up to "
        f"{_WHOLE_S:g} s, or else the first whole beat)",
    )
    add(
        "--baseline",
        choices=("auto", "paced", "tachycardia", "none"),
        default="auto",
        help="how baseline and noise are found; none takes the signals as they are (default: auto)",
    )
    add("--average", type=int, metavar="N", help="average up to N like beats (default: 1)")
    add("--max-noise-mv", type=float, metavar="V", help="drop noisier leads (default: 0.12)")
    add(
        "--min-qrs-to-noise",
        type=float,
        metavar="K",
        help="drop leads whose QRS is under K times their noise (default: 2)",
    )
    add("--bad-rnmse", type=float, metavar="E", help="a fit above it is bad (default: 0.35)")
    add(
        "--conductivity-s-per-m",
        type=float,
        metavar="G",
        help="scales the moments, and nothing else (default: 0.12)",
    )
    add("--at-s", type=float, metavar="T", help="take the exit site at this time instead")


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    import numpy as np

    from eprig.analysis.dipole import CONFIDENCE, DipoleSolver, find_deflection, prepare_beat
    from eprig.analysis.dipole.beats import SpatialVelocity

    selection, positions_mm, rigged = placed_leads(selection, arguments.electrodes)
    solver = DipoleSolver(
        positions_mm,
        chosen_torso(positions_mm, rigged, arguments),
        **given(arguments, "bad_rnmse", "conductivity_s_per_m"),
    )
    selection = _fitted_range(selection, arguments.beat)
    around, rate_hz = _with_context(selection), selection.recording.rate_hz
    signals = around.stretch.read(around.start, around.stop)
    span_s = selection.start_s - around.start_s, selection.end_s - around.start_s
    options = given(arguments, "average", "max_noise_mv", "min_qrs_to_noise")
    beat = prepare_beat(signals, rate_hz, *span_s, method=arguments.baseline, **options)
    _judge_preparation(beat, selection, arguments)
    found = solver.fit(replace(beat, times_s=np.arange(selection.start, selection.stop) / rate_hz))
    qrs = SpatialVelocity(signals, rate_hz).beat_in(*span_s)
    qrs_s = (around.start_s + qrs.start_s, around.start_s + qrs.end_s) if qrs else None
    if deflection := find_deflection(signals, rate_hz, beat):
        deflection = deflection.later_by(around.start_s)
    return {
        "start_s": selection.start_s,
        "end_s": selection.end_s,
        "torso": asdict(solver.torso),
        "baseline": {"method": beat.method, "why": beat.why, "averaged": beat.averaged},
        "channels": [
            {
                "name": channel.name,
                "number": channel.number,
                "position_mm": positions_mm[lead],
                "noise_mv": None if beat.noise_mv is None else _number(beat.noise_mv[lead]),
                "reason": beat.dropped.get(lead),
            }
            for lead, channel in enumerate(selection.channels)
        ],
        "confidence": CONFIDENCE,
        "bad_rnmse": solver.bad_rnmse,
        "qrs_s": qrs_s,
        "exit": _exit(found, deflection, selection, arguments.at_s),
        "dipoles": _dipoles(found),
    }


def _with_context(selection: Selection) -> Selection:
    recording = selection.recording
    return replace(
        selection,
        start=max(0, selection.start - round(_BEFORE_S * recording.rate_hz)),
        stop=min(recording.samples, selection.stop + round(_AFTER_S * recording.rate_hz)),
    )


def _fitted_range(selection: Selection, number: int | None) -> Selection:
    from eprig.analysis.dipole import find_beats

    if number is None and selection.end_s - selection.start_s <= _WHOLE_S:
        return selection
    recording, rate_hz = selection.recording, selection.recording.rate_hz
    searched = replace(
        selection, stop=min(selection.stop, selection.start + round(_SEARCH_S * rate_hz))
    )
    around = _with_context(searched)
    signals = around.stretch.read(around.start, around.stop)
    beats = [
        each
        for each in find_beats(signals, rate_hz)
        if searched.start_s <= around.start_s + each.peak_s < searched.end_s
    ]
    where = f"from {searched.start_s:g} to {searched.end_s:g} s"
    if not beats:
        raise InputError(
            f"No beat was found {where}.",
            f"Choose up to {_WHOLE_S:g} s with --start-s and --end-s, to fit every sample of it.",
        )
    if number is None:
        number = _first_whole(beats)
        selection.notes.append(f"This is beat {number} of {len(beats)} {where}; see --beat.")
    elif not 1 <= number <= len(beats):
        raise InputError(f"There is no beat {number} {where}.", f"Choose from 1 to {len(beats)}.")
    beat = beats[number - 1]
    start, stop = (around.start + round(each * rate_hz) for each in (beat.start_s, beat.end_s))
    return replace(selection, start=start, stop=min(stop, recording.samples))


def _first_whole(beats: list[BeatWindow]) -> int:
    """A beat at the very start of a file has nothing before it to give a baseline."""
    return next((number for number, each in enumerate(beats, 1) if each.start_s > 0.1), 1)


def _judge_preparation(
    beat: PreparedBeat, selection: Selection, arguments: argparse.Namespace
) -> None:
    from eprig.analysis.dipole import MIN_LEADS

    names = [each.name for each in selection.channels]
    if beat.used.sum() < MIN_LEADS:
        lead, why = next(iter(beat.dropped.items()))
        raise InputError(
            f"Too few leads: {beat.used.sum()} of {len(names)} are usable, and a dipole needs "
            f"{MIN_LEADS}. Dropped are {listed([names[each] for each in beat.dropped])}; "
            f"{names[lead]} because {why}.",
            "Check that the signals are in mV, choose another beat, or see --max-noise-mv.",
        )
    notes = selection.notes
    notes.extend(f"{names[lead]} is dropped: {why}." for lead, why in beat.dropped.items())
    if beat.method == "none" != arguments.baseline:
        notes.append(
            "Neither a flat stretch nor a run of beats was found, so no baseline is removed."
        )
    if beat.averaged < (arguments.average or 1):
        notes.append(f"Only {beat.averaged} of {arguments.average} beats could be averaged.")


def _exit(
    found: Trajectory,
    deflection: Deflection | None,
    selection: Selection,
    chosen_s: float | None,
) -> Result:
    from eprig.analysis.dipole import ExitSite, suggest_exit

    if chosen_s is None:
        site = suggest_exit(found, deflection)
        if site.dipole and deflection and selection.start_s > deflection.grown_s:
            selection.notes.append("The range begins within the QRS, so it may miss the exit site.")
    elif selection.start_s <= chosen_s < selection.end_s:
        index = found.index_at(chosen_s)
        doubt = f" It is a bad fit: {why}." if (why := found.reasons[index]) else ""
        site = ExitSite(index, found.at(index), f"Chosen by its time.{doubt}")
    else:
        raise InputError(
            f"--at-s {chosen_s:g} is outside the samples fitted.",
            f"Choose from {selection.start_s:g} to {selection.end_s:g} s.",
        )
    keys = ("time_s", "position_mm", "moment_ma_mm", "uncertainty_mm")
    values = {key: getattr(site.dipole, key, None) for key in keys}
    return {"index": site.index if site.dipole else None, **values, "why": site.why}


def _dipoles(found: Trajectory) -> list[Result]:
    numbers = ("size_ma_mm", "uncertainty_mm", "rnmse", "chi2", "step_mm")
    vectors = ("position_mm", "moment_ma_mm", "sd_mm", "covariance_mm2")
    columns = {key: getattr(found, key).tolist() for key in vectors + numbers}
    return [
        {
            "time_s": time_s,
            **{key: None if math.isnan(found.rnmse[at]) else columns[key][at] for key in vectors},
            **{key: _number(columns[key][at]) for key in numbers},
            "bad_fit": found.reasons[at] is not None,
            "reason": found.reasons[at],
        }
        for at, time_s in enumerate(found.times_s.tolist())
    ]


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _plot(picture: Figure, result: Result, selection: Selection) -> None:
    from eprig.tui.plots.dipole import draw

    draw(picture, result, selection.recording)


METRIC = Metric(
    name="dipole",
    title="Moving dipole from body-surface leads",
    example="eprig analyze dipole torso.csv --electrodes leads.csv --beat 1 --plot dipole.png",
    add_options=_add_options,
    measure=_measure,
    show=show,
    rows=rows,
    plot=_plot,
)
