"""Reduces several experiments to one value for each heart and group."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from eprig.analysis import pool
from eprig.device.measure.comparison import (
    SAME_RATE,
    Method,
    Used,
    paced_trains,
    unpaced_frequencies,
    why_no_trains,
)
from eprig.device.measure.pieces import Progress, part_of
from eprig.device.store.experiment import Experiment, open_experiment
from eprig.device.store.layout import MANIFEST_NAME
from eprig.device.store.sides import ChannelChoice, Side, group_label, labelled_side
from eprig.hal.errors import InputError


@dataclass(frozen=True)
class Relabel:
    """Counts recordings labelled `old` as `new`, in these experiments or, with none, in all."""

    old: str
    new: str
    experiments: tuple[Path, ...] = ()


@dataclass
class Heart:
    name: str
    simulated: bool
    experiments: list[Experiment] = field(default_factory=list)


@dataclass(frozen=True)
class Value:
    """`count` is the beats or segments behind it. Only TED has a pacing rate."""

    heart: str
    group: str
    metric: str
    value: float | None
    count: int = 0
    pacing_rate_hz: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Study:
    """`values` holds TED at every rate; groups are compared at `pacing_rate_hz`."""

    hearts: tuple[Heart, ...]
    groups: tuple[str, ...]
    values: tuple[Value, ...]
    pacing_rate_hz: float | None
    warnings: tuple[str, ...]

    def by_heart(self, metric: str, group: str) -> dict[str, float]:
        return {
            each.heart: each.value
            for each in self.values
            if (each.metric, each.group) == (metric, group)
            and each.value is not None
            and each.pacing_rate_hz in (None, self.pacing_rate_hz)
        }


def measure_study(
    paths: Sequence[Path],
    *,
    groups: Sequence[str] = (),
    relabels: Sequence[Relabel] = (),
    choice: ChannelChoice,
    method: Method = "robust",
    pacing_rate_hz: float | None = None,
    progress: Progress | None = None,
) -> Study:
    """A path is an experiment or a folder of them. Without `groups`, each label is one."""
    warnings: list[str] = []
    experiments = _open_all(paths)
    labels = {each.path: _labels(each) for each in experiments}
    members = _members(labels, relabels)
    names = _chosen_groups(members, groups)
    hearts = _hearts(experiments, warnings)
    rates_hz: list[float] = []
    values: list[Value] = []
    for at, heart in enumerate(hearts):
        for index, group in enumerate(names, at * len(names)):
            sides = [
                labelled_side(each, wanted, choice)
                for each in heart.experiments
                if (wanted := members[group].get(each.path))
            ]
            if sides:
                notes: list[str] = []
                values += _delays(heart.name, group, sides, method, rates_hz, notes)
                part = part_of(progress, index, len(hearts) * len(names))
                values += _rhythm(heart.name, group, sides, method, notes, part)
                notes += [w for side in sides for s in side.sources for w in s.recording.warnings]
                notes += [warning for side in sides for warning in side.warnings]
                warnings += [f"{heart.name}: {note}" for note in notes]
        if not any(each.heart == heart.name for each in values):
            warnings.append(f"{heart.name} has no recording in any of the groups.")
        for experiment in heart.experiments:
            if trips := sum(event["kind"] == "trip" for event in experiment.events):
                warnings.append(f"{heart.name}: {experiment.path} logs trips ({trips}).")
    rate_hz = _compared_rate_hz(values, pacing_rate_hz)
    return Study(tuple(hearts), names, tuple(values), rate_hz, tuple(dict.fromkeys(warnings)))


def _open_all(paths: Sequence[Path]) -> list[Experiment]:
    """Each once, however often and by whatever path it is named."""
    found: dict[Path, Experiment] = {}
    for path in paths:
        inside = [] if (path / MANIFEST_NAME).is_file() else sorted(path.glob(f"*/{MANIFEST_NAME}"))
        for experiment in map(open_experiment, inside or [path]):
            found.setdefault(experiment.path.resolve(), experiment)
    return list(found.values())


def _labels(experiment: Experiment) -> list[str]:
    measurable = (each for each in experiment.recordings if each.step in ("record", "pace"))
    return list(dict.fromkeys(" ".join(each.label.split()) for each in measurable))


def _members(
    labels: dict[Path, list[str]], relabels: Sequence[Relabel]
) -> dict[str, dict[Path, set[str]]]:
    """For each group, in the order met, the labels that stand for it in each experiment."""
    renamed: dict[tuple[Path, str], str] = {}
    for rule in relabels:
        old = group_label(rule.old)
        having = {path.resolve(): path for path in labels if old in map(group_label, labels[path])}
        for named in rule.experiments or [None]:
            meant = {each.path.resolve() for each in _open_all([named])} if named else set(having)
            if not meant & set(having):
                raise InputError(
                    f"No recording in {named or 'the study'} is labelled {rule.old!r}.",
                    "Relabel experiments of this study; `eprig info EXPERIMENT` lists the labels.",
                )
            renamed |= {(having[path], old): rule.new for path in meant & set(having)}
    spelling: dict[str, str] = {}
    members: dict[str, dict[Path, set[str]]] = defaultdict(lambda: defaultdict(set))
    for path, found in labels.items():
        for label in found:
            if name := renamed.get((path, group_label(label)), label).strip():
                members[spelling.setdefault(group_label(name), name)][path].add(group_label(label))
    return members


def _chosen_groups(found: dict[str, dict[Path, set[str]]], asked: Sequence[str]) -> tuple[str, ...]:
    known = {group_label(name): name for name in found}
    listing = f"The labels found: {', '.join(found) or 'none'}."
    if unknown := [name for name in asked if group_label(name) not in known]:
        raise InputError(f"No recording is labelled {unknown[0]!r}.", listing)
    names = tuple(dict.fromkeys(known[group_label(name)] for name in asked or found))
    if len(names) < 2:
        raise InputError("A study needs two or more groups of labelled recordings.", listing)
    return names


def _hearts(experiments: list[Experiment], warnings: list[str]) -> list[Heart]:
    hearts: dict[tuple[str | Path, bool], Heart] = {}
    unnamed = []
    for experiment in experiments:
        subject = experiment.subject.get("id")
        name = "" if subject is None else str(subject).strip()
        key = (group_label(name) or experiment.path, experiment.simulated)
        if key not in hearts:
            shown = stem = name or experiment.path.resolve().name
            while any(heart.name == shown for heart in hearts.values()):
                shown = f"{stem} ({experiment.path})" if shown == stem else f"{shown}'"
            hearts[key] = Heart(shown, experiment.simulated)
        hearts[key].experiments.append(experiment)
        if not name:
            unnamed.append(hearts[key].name)
    if unnamed and len(experiments) > 1:
        warnings.append(f"With no subject id, each counts as its own heart: {', '.join(unnamed)}.")
    if len({heart.simulated for heart in hearts.values()}) > 1:
        made = ", ".join(heart.name for heart in hearts.values() if heart.simulated)
        warnings.append(
            f"Simulated hearts ({made}) are mixed with real ones, so the tests are no evidence."
        )
    return list(hearts.values())


def _delays(
    heart: str,
    group: str,
    sides: list[Side],
    method: Method,
    rates_hz: list[float],
    notes: list[str],
) -> Iterator[Value]:
    """The median at each rate. `rates_hz` gathers the study's rates, so that like meets like."""
    delays_ms: dict[float, list[float]] = defaultdict(list)
    reasons: dict[float, str | None] = {}
    for train in (train for side in sides for train in paced_trains(side, method)):
        if (rate_hz := _same_rate_hz(train.rate_hz, rates_hz)) is None:
            rates_hz.append(rate_hz := float(f"{train.rate_hz:.4g}"))
        delays_ms[rate_hz] += train.result.delays_ms
        reasons[rate_hz] = train.result.reason
        notes += [f"TED in {group}: {note}." for note in train.result.notes]
    if not delays_ms:
        yield Value(heart, group, "ted_ms", None, reason=why_no_trains(sides[0], f"in {group}"))
    for rate_hz, found in delays_ms.items():
        median_ms = statistics.median(found) if found else None
        reason = None if found else f"no beat was captured ({reasons[rate_hz]})"
        yield Value(heart, group, "ted_ms", median_ms, len(found), rate_hz, reason)


def _rhythm(
    heart: str,
    group: str,
    sides: list[Side],
    method: Method,
    notes: list[str],
    progress: Progress | None,
) -> Iterator[Value]:
    """The mean and the variance, pooled over channels as in a comparison, and over experiments."""
    found = [
        unpaced_frequencies(
            side, f"in {group}", method, Used(), notes, part_of(progress, at, len(sides))
        )
        for at, side in enumerate(sides)
    ]
    series = [values_hz for channels, _ in found for values_hz in channels if values_hz]
    count = sum(map(len, series))
    reason = found[0][1] if not count else "a variance needs two segments of one channel"
    mean_hz = statistics.fmean(value for each in series for value in each) if count else None
    yield Value(heart, group, "df_hz", mean_hz, count, reason=None if count else reason)
    if count > len(series):
        rows = [
            (len(s), statistics.fmean(s), statistics.variance(s) if s[1:] else 0) for s in series
        ]
        yield Value(heart, group, "df_variance_hz2", pool(rows).variance, count)
    else:
        yield Value(heart, group, "df_variance_hz2", None, count, reason=reason)


def _same_rate_hz(rate_hz: float, rates_hz: Sequence[float]) -> float | None:
    return next((each for each in rates_hz if math.isclose(each, rate_hz, rel_tol=SAME_RATE)), None)


def _compared_rate_hz(values: list[Value], asked_hz: float | None) -> float | None:
    """Conduction depends on the rate, so all use one: that which most groups, then hearts, have."""
    groups: dict[float, list[str]] = defaultdict(list)
    for each in values:
        if each.pacing_rate_hz and each.value is not None:
            groups[each.pacing_rate_hz].append(each.group)
    if asked_hz is None:
        return max(groups, key=lambda hz: (len(set(groups[hz])), len(groups[hz])), default=None)
    if (rate_hz := _same_rate_hz(asked_hz, list(groups))) is None:
        rates = ", ".join(f"{each:g} Hz" for each in sorted(groups)) or "none"
        raise InputError(f"No TED was measured at {asked_hz:g} Hz.", f"The rates found: {rates}.")
    return rate_hz
