"""A study's tables and picture."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

from eprig.device.measure.catalogue import SUMMARIES
from eprig.device.measure.study import GroupContrast, Study
from eprig.tui.text.output import plain, rich_console
from eprig.tui.text.tables import ABSENT, counted, figure, heading, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_FACTORS = {"pacing_rate_hz": "pacing rate", "group": "group", "heart": "heart"}
_MOST_GROUPS_ACROSS = 4
_LEVEL = 0.05


def show(study: Study) -> None:
    console, contrasts = rich_console(), study.contrasts()
    experiments = sum(len(heart.experiments) for heart in study.hearts)
    facts = [counted(len(study.hearts), "heart"), counted(experiments, "experiment")]
    facts += ["plain method"] * (study.method == "plain")
    console.print(heading("Study", *facts, simulated=study.simulated))
    for metric in study.metrics:
        console.print(f"\n{_title(study, metric)}", style="bold")
        if _values(study, metric):
            _show_values(console, study, metric)
            _show_comparisons(console, contrasts, metric)
        _show_absent(console, study, metric)
        if metric == "ted_ms":
            _show_anova(console, study)
    console.print()
    made = sum(each.tested for each in contrasts)
    if made:
        console.print(
            f"{counted(made, 'comparison')} made, two-sided. In brackets: p adjusted for "
            f"{'it' if made == 1 else 'all of them'} (Holm)."
        )
    else:
        console.print("No comparison could be tested: too few hearts.", style="yellow")
    if few := sum((each.contrast.least_p or 0) > _LEVEL for each in contrasts):
        console.print(
            f"Too few hearts in {few} of them: a rank test cannot reach p < {_LEVEL} with under 6 "
            "pairs or about 4 hearts a group, and t rests on a normal spread that so few cannot "
            "show. A large p is no evidence that nothing changed.",
            style="yellow",
        )
    if study.simulated:
        console.print("Simulated hearts say nothing of real ones.", style="dim")


def plot(study: Study, picture: Figure) -> None:
    from eprig.tui.plots.plotting import COLOURS

    groups, hearts = list(study.groups), [heart.name for heart in study.hearts]
    picture.set_size_inches(max(9, min(1.6 * len(groups), 20)), 4.6)
    lines = {}
    panels = picture.subplots(1, len(study.metrics), squeeze=False)[0]
    for axes, metric in zip(panels, study.metrics, strict=True):
        values = _values(study, metric)
        for index, heart in enumerate(hearts):
            if had := [group for group in groups if (heart, group) in values]:
                shift = 0.2 * (index / len(hearts) - 0.5)
                (lines[heart],) = axes.plot(
                    [groups.index(group) + shift for group in had],
                    [values[heart, group] for group in had],
                    marker="os^Dv"[index // len(COLOURS) % 5],
                    color=COLOURS[index % len(COLOURS)],
                    alpha=0.8,
                )
        for each in study.means():
            if each.metric == metric and each.mean is not None and each.sd is not None:
                at = groups.index(each.group) + 0.25
                axes.errorbar(at, each.mean, each.sd, fmt="_k", markersize=12, capsize=3)
        if not values:
            axes.text(0.5, 0.5, "not measured", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
        axes.set_xticks(range(len(groups)), map(plain, groups), rotation=45 * (len(groups) > 3))
        axes.set(title=_title(study, metric), xlim=(-0.5, len(groups) - 0.5))
    if 0 < len(lines) <= 24:
        names = [plain(heart) for heart in lines]
        picture.legend(list(lines.values()), names, loc="outside lower center", ncols=4)
    title = f"Study of {counted(len(hearts), 'heart')}, with mean ± SD"
    picture.suptitle(title + " (SIMULATED)" * study.simulated, fontweight="bold")


def _title(study: Study, metric: str) -> str:
    declared, summary = SUMMARIES[metric]
    title = f"{summary.title} ({summary.unit})" if summary.unit else summary.title
    if declared.rhythm == "paced" and study.pacing_rate_hz:
        title += f", paced at {study.pacing_rate_hz:.3g} Hz"
    return title


def _values(study: Study, metric: str) -> dict[tuple[str, str], float]:
    return {
        (heart, group): value
        for group in study.groups
        for heart, value in study.by_heart(metric, group).items()
    }


def _show_values(console: Console, study: Study, metric: str) -> None:
    values, style = _values(study, metric), SUMMARIES[metric][1].style
    summaries = [each for each in study.means() if each.metric == metric]
    for first in range(0, len(summaries), _MOST_GROUPS_ACROSS):
        part = summaries[first : first + _MOST_GROUPS_ACROSS]
        rows = [
            [name, *(figure(values.get((name, each.group)), style) for each in part)]
            for name in (heart.name for heart in study.hearts)
        ]
        shown = table(["Heart", *(f">{plain(each.group)}" for each in part)], rows)
        shown.add_section()
        for key, title in (("mean", "mean"), ("sd", "SD")):
            shown.add_row(
                title, *(figure(getattr(each, key), style) for each in part), style="bold"
            )
        console.print(shown)


def _show_comparisons(console: Console, contrasts: list[GroupContrast], metric: str) -> None:
    style = SUMMARIES[metric][1].style
    rows, remarks = [], defaultdict(list)
    for pair in (each for each in contrasts if each.metric == metric):
        each = pair.contrast
        name, (first, second) = f"{pair.first} → {pair.second}", each.hearts
        for reason in dict.fromkeys(filter(None, (each.t.reason, each.rank.reason))):
            remarks[reason].append(name)
        if each.difference is None:
            continue
        if each.left_out:
            why = "in one group only" if each.paired else "the only heart in both groups"
            remarks[f"without {', '.join(each.left_out)} ({why})"].append(name)
        change = figure(each.difference, f"+{style}")
        if each.interval:
            change += "\n" + " to ".join(figure(bound, style) for bound in each.interval)
        hearts = counted(first, "pair") if each.paired else f"{first} and {second}"
        tests = ("paired t", "sign") if each.paired else ("Welch t", "rank-sum")
        cells = map(_p, tests, (each.t.p, each.rank.p), (pair.t_p_holm, pair.rank_p_holm))
        rows.append([name, hearts, change, *cells])
    if rows:
        console.print(table(["Groups", ">Hearts", ">Change, 95%", ">p", ">p"], rows))
    for remark, names in remarks.items():
        which = "; ".join(names) if len(names) <= 3 else f"{len(names)} comparisons"
        console.print(plain(f"{which}: {remark}."), style="yellow")


def _p(name: str, p: float | None, adjusted: float | None) -> str:
    return ABSENT if p is None else f"{p:.3g} ({adjusted:.2g})\n{name}"


def _show_absent(console: Console, study: Study, metric: str) -> None:
    shown, absent = _values(study, metric), defaultdict(list)
    for each in study.values:
        if each.metric == metric and (each.heart, each.group) not in shown:
            reason = each.reason or f"paced at {each.pacing_rate_hz:.3g} Hz, not compared"
            absent[each.group, reason].append(each.heart)
    for (group, reason), hearts in absent.items():
        console.print(plain(f"{group} ({', '.join(hearts)}): {reason}."), style="yellow")


def _show_anova(console: Console, study: Study) -> None:
    rows = [
        [
            _FACTORS[each.factor],
            figure(each.f, ".3g"),
            ", ".join(map(str, each.freedom)) if each.freedom else ABSENT,
            figure(each.p, ".3g"),
            each.reason or "",
        ]
        for each in study.ted_anova()
    ]
    if rows:
        console.print(table(["ANOVA, all rates", ">F", ">Freedom", ">p", "Note"], rows))
