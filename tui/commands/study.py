"""`eprig study`: labelled groups across several experiments, with the heart as the unit."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eprig.device.measure.catalogue import SUMMARIES
from eprig.hal.errors import InputError
from eprig.tui.commands.options import add_channel_choice, add_method
from eprig.tui.commands.result_files import Outputs, add_output_options
from eprig.tui.commands.species_options import add_species_options, species_choice
from eprig.tui.text.progress import progress_when_slow

if TYPE_CHECKING:
    from eprig.device.measure.study import GroupContrast, Study


def define_study(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Compare TED, DF and DF variance between groups of recordings that share a label, across "
        "experiments. Each heart gives one value to a group."
    )
    parser.epilog = (
        "Example: eprig study hearts/* --relabel after complete --relabel after gap hearts/h3"
    )
    add = parser.add_argument
    add(
        "experiments",
        type=Path,
        nargs="+",
        metavar="EXPERIMENT",
        help="an experiment's folder, or a folder of them",
    )
    add(
        "--group",
        action="append",
        default=[],
        metavar="LABEL",
        help="a group to compare, repeatable, in order (default: every label)",
    )
    add(
        "--relabel",
        action="append",
        default=[],
        nargs="+",
        metavar=("OLD NEW", "EXPERIMENT"),
        help="count label OLD as NEW, in the experiments named or in all; the last rule wins",
    )
    routine = ", ".join(name for name, (_, summary) in SUMMARIES.items() if summary.routine)
    add(
        "--metric",
        action="extend",
        default=[],
        nargs="+",
        choices=SUMMARIES,
        metavar="M",
        help=f"the values to compare, from {', '.join(SUMMARIES)} (default: {routine})",
    )
    add(
        "--pacing-rate-hz",
        type=float,
        metavar="R",
        help="the pacing rate at which TED is compared (default: the one most groups share)",
    )
    add_channel_choice(parser)
    add_species_options(parser)
    add_method(
        parser,
        "plain is as published: no check of capture or harmonics, and an ANOVA that takes "
        "each rate as a repeat",
    )
    add_output_options(parser, "each heart's value")
    parser.set_defaults(handler=_study)


def _study(arguments: argparse.Namespace) -> None:
    from eprig.tui.commands.study_display import plot, show

    outputs = Outputs(arguments, {})
    study = _measure(arguments)
    simulated = {heart.name: heart.simulated for heart in study.hearts}
    rows = [asdict(each) | {"simulated": simulated[each.heart]} for each in study.values]
    outputs.deliver(_as_json(study), lambda: rows, partial(plot, study), partial(show, study))


def _measure(arguments: argparse.Namespace) -> Study:
    from eprig.analysis.signals.checks import AnalysisError
    from eprig.device.measure.selection import Choice
    from eprig.device.measure.study import Relabel, measure_study

    if any(len(words) < 2 for words in arguments.relabel):
        raise InputError(
            "`--relabel` needs two labels.", "Write --relabel OLD NEW [EXPERIMENT...]."
        )
    rules = [Relabel(old, new, tuple(map(Path, rest))) for old, new, *rest in arguments.relabel]
    try:
        with progress_when_slow("Measuring") as progress:
            return measure_study(
                arguments.experiments,
                groups=arguments.group,
                relabels=rules,
                metrics=arguments.metric,
                choice=Choice(arguments.channel, arguments.stimulus),
                species=species_choice(arguments),
                method=arguments.method,
                pacing_rate_hz=arguments.pacing_rate_hz,
                progress=progress,
            )
    except AnalysisError as error:
        raise InputError(f"These experiments cannot be compared: {error}.") from error


def _as_json(study: Study) -> dict[str, Any]:
    contrasts = study.contrasts()
    return {
        "simulated": study.simulated,
        "method": study.method,
        "species": study.species,
        "hearts": [
            {
                "name": heart.name,
                "simulated": heart.simulated,
                "experiments": [str(each.path) for each in heart.experiments],
            }
            for heart in study.hearts
        ],
        "groups": study.groups,
        "pacing_rate_hz": study.pacing_rate_hz,
        "values": [asdict(each) for each in study.values],
        "summaries": [asdict(each) for each in study.means()],
        "comparisons": [_contrast_as_json(each) for each in contrasts],
        "comparisons_made": sum(each.tested for each in contrasts),
        "anova": [asdict(each) for each in study.ted_anova()],
        "warnings": study.warnings,
    }


def _contrast_as_json(found: GroupContrast) -> dict[str, Any]:
    described = asdict(found.contrast)
    described["t"]["p_holm"] = found.t_p_holm
    described["rank"]["p_holm"] = found.rank_p_holm
    return {"metric": found.metric, "first": found.first, "second": found.second, **described}
