"""A study's tables and picture, drawn from its JSON alone."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

from eprig.tui.text.output import plain, rich_console
from eprig.tui.text.tables import ABSENT, counted, figure, heading, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

Result = dict[str, Any]

# Each one's name, unit and format.
METRICS = {
    "ted_ms": ("TED", "ms", ".1f"),
    "df_hz": ("DF", "Hz", ".2f"),
    "df_variance_hz2": ("DF variance", "Hz²", ".3g"),
}
_FACTORS = {"pacing_rate_hz": "pacing rate", "group": "group", "heart": "heart"}
_MOST_GROUPS_ACROSS = 4
_LEVEL = 0.05


def show(result: Result) -> None:
    console = rich_console()
    experiments = sum(len(heart["experiments"]) for heart in result["hearts"])
    facts = [counted(len(result["hearts"]), "heart"), counted(experiments, "experiment")]
    facts += ["plain method"] * (result["method"] == "plain")
    console.print(heading("Study", *facts, simulated=result["simulated"]))
    for metric in METRICS:
        console.print(f"\n{_title(result, metric)}", style="bold")
        if _values(result, metric):
            _show_values(console, result, metric)
            _show_comparisons(console, result, metric)
        _show_absent(console, result, metric)
        if metric == "ted_ms" and result["anova"]:
            _show_anova(console, result["anova"])
    console.print()
    made = result["comparisons_made"]
    if made:
        console.print(
            f"{counted(made, 'comparison')} made, two-sided. In brackets: p adjusted for "
            f"{'it' if made == 1 else 'all of them'} (Holm)."
        )
    else:
        console.print("No comparison could be tested: too few hearts.", style="yellow")
    if few := sum((each["least_p"] or 0) > _LEVEL for each in result["comparisons"]):
        console.print(
            f"Too few hearts in {few} of them: a rank test cannot reach p < {_LEVEL} with under 6 "
            "pairs or about 4 hearts a group, and t rests on a normal spread that so few cannot "
            "show. A large p is no evidence that nothing changed.",
            style="yellow",
        )
    if result["simulated"]:
        console.print("Simulated hearts say nothing of real ones.", style="dim")


def plot(result: Result, picture: Figure) -> None:
    from eprig.tui.plots.plotting import COLOURS

    groups, hearts = list(result["groups"]), [heart["name"] for heart in result["hearts"]]
    picture.set_size_inches(max(9, min(1.6 * len(groups), 20)), 4.6)
    lines = {}
    for axes, metric in zip(picture.subplots(1, len(METRICS)), METRICS, strict=True):
        values = _values(result, metric)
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
        for each in result["summaries"]:
            if each["metric"] == metric and each["sd"] is not None:
                at = groups.index(each["group"]) + 0.25
                axes.errorbar(at, each["mean"], each["sd"], fmt="_k", markersize=12, capsize=3)
        if not values:
            axes.text(0.5, 0.5, "not measured", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
        axes.set_xticks(range(len(groups)), map(plain, groups), rotation=45 * (len(groups) > 3))
        axes.set(title=_title(result, metric), xlim=(-0.5, len(groups) - 0.5))
    if 0 < len(lines) <= 24:
        names = [plain(heart) for heart in lines]
        picture.legend(list(lines.values()), names, loc="outside lower center", ncols=4)
    title = f"Study of {counted(len(hearts), 'heart')}, with mean ± SD"
    picture.suptitle(title + " (SIMULATED)" * result["simulated"], fontweight="bold")


def _title(result: Result, metric: str) -> str:
    name, unit, _ = METRICS[metric]
    rate_hz = metric == "ted_ms" and result["pacing_rate_hz"]
    return f"{name} ({unit})" + (f", paced at {rate_hz:.3g} Hz" if rate_hz else "")


def _values(result: Result, metric: str) -> dict[tuple[str, str], float]:
    return {
        (each["heart"], each["group"]): each["value"]
        for each in result["values"]
        if each["metric"] == metric
        and each["value"] is not None
        and each["pacing_rate_hz"] in (None, result["pacing_rate_hz"])
    }


def _show_values(console: Console, result: Result, metric: str) -> None:
    values, style = _values(result, metric), METRICS[metric][2]
    summaries = [each for each in result["summaries"] if each["metric"] == metric]
    for first in range(0, len(summaries), _MOST_GROUPS_ACROSS):
        part = summaries[first : first + _MOST_GROUPS_ACROSS]
        rows = [
            [name, *(figure(values.get((name, each["group"])), style) for each in part)]
            for name in (heart["name"] for heart in result["hearts"])
        ]
        shown = table(["Heart", *(f">{plain(each['group'])}" for each in part)], rows)
        shown.add_section()
        for key, title in (("mean", "mean"), ("sd", "SD")):
            shown.add_row(title, *(figure(each[key], style) for each in part), style="bold")
        console.print(shown)


def _show_comparisons(console: Console, result: Result, metric: str) -> None:
    style = METRICS[metric][2]
    rows, remarks = [], defaultdict(list)
    for each in result["comparisons"]:
        if each["metric"] != metric:
            continue
        name, (first, second) = f"{each['first']} → {each['second']}", each["hearts"]
        for reason in dict.fromkeys(filter(None, (each["t"]["reason"], each["rank"]["reason"]))):
            remarks[reason].append(name)
        if each["difference"] is None:
            continue
        if each["left_out"]:
            why = "in one group only" if each["paired"] else "the only heart in both groups"
            remarks[f"without {', '.join(each['left_out'])} ({why})"].append(name)
        change = figure(each["difference"], f"+{style}")
        if each["interval"]:
            change += "\n" + " to ".join(figure(bound, style) for bound in each["interval"])
        hearts = counted(first, "pair") if each["paired"] else f"{first} and {second}"
        tests = ("paired t", "sign") if each["paired"] else ("Welch t", "rank-sum")
        rows.append([name, hearts, change, *map(_p, tests, (each["t"], each["rank"]))])
    if rows:
        console.print(table(["Groups", ">Hearts", ">Change, 95%", ">p", ">p"], rows))
    for remark, names in remarks.items():
        which = "; ".join(names) if len(names) <= 3 else f"{len(names)} comparisons"
        console.print(plain(f"{which}: {remark}."), style="yellow")


def _p(name: str, test: Result) -> str:
    return ABSENT if test["p"] is None else f"{test['p']:.3g} ({test['p_holm']:.2g})\n{name}"


def _show_absent(console: Console, result: Result, metric: str) -> None:
    shown, absent = _values(result, metric), defaultdict(list)
    for each in result["values"]:
        if each["metric"] == metric and (each["heart"], each["group"]) not in shown:
            reason = each["reason"] or f"paced at {each['pacing_rate_hz']:.3g} Hz, not compared"
            absent[each["group"], reason].append(each["heart"])
    for (group, reason), hearts in absent.items():
        console.print(plain(f"{group} ({', '.join(hearts)}): {reason}."), style="yellow")


def _show_anova(console: Console, effects: list[Result]) -> None:
    rows = [
        [
            _FACTORS[each["factor"]],
            figure(each["f"], ".3g"),
            ", ".join(map(str, each["freedom"])) if each["freedom"] else ABSENT,
            figure(each["p"], ".3g"),
            each["reason"] or "",
        ]
        for each in effects
    ]
    console.print(table(["ANOVA, all rates", ">F", ">Freedom", ">p", "Note"], rows))
