"""`eprig study`: labelled groups across several experiments, with the heart as the unit."""

from __future__ import annotations

import argparse
import statistics
from dataclasses import asdict
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eprig.hal.errors import InputError
from eprig.tui.commands.options import add_channel_choice, add_method
from eprig.tui.commands.result_files import Outputs, add_output_options
from eprig.tui.commands.study_display import METRICS, plot, show
from eprig.tui.text.progress import progress_when_slow

if TYPE_CHECKING:
    from eprig.device.measure.study import Study

Result = dict[str, Any]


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
    add(
        "--pacing-rate-hz",
        type=float,
        metavar="R",
        help="the pacing rate at which TED is compared (default: the one most groups share)",
    )
    add_channel_choice(parser)
    add_method(
        parser,
        "plain is as published: no check of capture or harmonics, and an ANOVA that takes "
        "each rate as a repeat",
    )
    add_output_options(parser, "each heart's value")
    parser.set_defaults(handler=_study)


def _study(arguments: argparse.Namespace) -> None:
    outputs = Outputs(arguments, {})
    result = _describe(_measure(arguments), arguments.method)
    simulated = {heart["name"]: heart["simulated"] for heart in result["hearts"]}
    rows = [each | {"simulated": simulated[each["heart"]]} for each in result["values"]]
    outputs.deliver(result, lambda: rows, partial(plot, result), partial(show, result))


def _measure(arguments: argparse.Namespace) -> Study:
    from eprig.analysis import AnalysisError
    from eprig.device.measure.study import Relabel, measure_study
    from eprig.device.store.sides import ChannelChoice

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
                choice=ChannelChoice(arguments.channel, arguments.stimulus),
                method=arguments.method,
                pacing_rate_hz=arguments.pacing_rate_hz,
                progress=progress,
            )
    except AnalysisError as error:
        raise InputError(f"These experiments cannot be compared: {error}.") from error


def _describe(study: Study, method: str) -> Result:
    comparisons = _comparisons(study)
    return {
        "simulated": any(heart.simulated for heart in study.hearts),
        "method": method,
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
        "summaries": [_summary(study, each, group) for each in METRICS for group in study.groups],
        "comparisons": comparisons,
        "comparisons_made": sum(
            each["t"]["p"] is not None or each["rank"]["p"] is not None for each in comparisons
        ),
        "anova": _anova(study, method),
        "warnings": study.warnings,
    }


def _summary(study: Study, metric: str, group: str) -> Result:
    values = list(study.by_heart(metric, group).values())
    return {
        "metric": metric,
        "group": group,
        "hearts": len(values),
        "mean": statistics.fmean(values) if values else None,
        "sd": statistics.stdev(values) if len(values) > 1 else None,
    }


def _comparisons(study: Study) -> list[Result]:
    from eprig.analysis.statistics.classical import holm
    from eprig.analysis.statistics.groups import contrast

    found: list[Result] = [
        {"metric": metric, "first": first, "second": second}
        | asdict(contrast(study.by_heart(metric, first), study.by_heart(metric, second)))
        for metric in METRICS
        for first, second in combinations(study.groups, 2)
    ]
    for test in ("t", "rank"):
        for each, p in zip(found, holm([each[test]["p"] for each in found]), strict=True):
            each[test]["p_holm"] = p
    return found


def _anova(study: Study, method: str) -> list[Result]:
    from eprig.analysis.statistics.variance_analysis import anova

    cells = [each for each in study.values if each.metric == "ted_ms" and each.value is not None]
    if not cells:
        return []
    factors = {
        name: [getattr(each, name) for each in cells]
        for name in ("pacing_rate_hz", "group", "heart")
    }
    delays_ms = [each.value for each in cells if each.value is not None]
    effects = anova(delays_ms, factors, unit="heart" if method == "robust" else None)
    return [asdict(each) for each in effects]
