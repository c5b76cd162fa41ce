"""Reduces several experiments to one value of each summary for each heart and group."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

from eprig.analysis.signals.species import Profile
from eprig.analysis.statistics.classical import holm
from eprig.analysis.statistics.groups import Contrast, contrast
from eprig.analysis.statistics.variance_analysis import Effect, anova
from eprig.device.measure.catalogue import SUMMARIES, Method, routine_summaries
from eprig.device.measure.groups import POOLED_STEPS, group_label, labelled_group
from eprig.device.measure.pacing import same_rate
from eprig.device.measure.result import distinct
from eprig.device.measure.selection import Choice, Progress, no_progress, part_of
from eprig.device.measure.species import SpeciesChoice, shared_species
from eprig.device.measure.summaries import Summariser
from eprig.device.store.experiment import Experiment, open_experiment
from eprig.device.store.layout import MANIFEST_NAME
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
    """One summary, named `metric`, of one heart. `count` is the beats or segments behind it."""

    heart: str
    group: str
    metric: str
    value: float | None
    count: int = 0
    pacing_rate_hz: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class GroupMean:
    metric: str
    group: str
    hearts: int
    mean: float | None
    sd: float | None


@dataclass(frozen=True)
class GroupContrast:
    """Two groups compared, with each test's p adjusted for all the study's comparisons (Holm)."""

    metric: str
    first: str
    second: str
    contrast: Contrast
    t_p_holm: float | None
    rank_p_holm: float | None

    @property
    def tested(self) -> bool:
        return self.contrast.t.p is not None or self.contrast.rank.p is not None


@dataclass(frozen=True)
class Study:
    """`values` holds a paced metric at every rate; groups are compared at `pacing_rate_hz`."""

    hearts: tuple[Heart, ...]
    groups: tuple[str, ...]
    metrics: tuple[str, ...]
    method: Method
    values: tuple[Value, ...]
    pacing_rate_hz: float | None
    warnings: tuple[str, ...]
    species: str | None = None

    @property
    def simulated(self) -> bool:
        return any(heart.simulated for heart in self.hearts)

    def by_heart(self, metric: str, group: str) -> dict[str, float]:
        return {
            each.heart: each.value
            for each in self.values
            if (each.metric, each.group) == (metric, group)
            and each.value is not None
            and each.pacing_rate_hz in (None, self.pacing_rate_hz)
        }

    def means(self) -> Iterator[GroupMean]:
        for metric in self.metrics:
            for group in self.groups:
                values = list(self.by_heart(metric, group).values())
                mean = statistics.fmean(values) if values else None
                sd = statistics.stdev(values) if len(values) > 1 else None
                yield GroupMean(metric, group, len(values), mean, sd)

    def contrasts(self) -> list[GroupContrast]:
        pairs = [(each, *pair) for each in self.metrics for pair in combinations(self.groups, 2)]
        found = [contrast(self.by_heart(m, a), self.by_heart(m, b)) for m, a, b in pairs]
        adjusted = holm([each.t.p for each in found]), holm([each.rank.p for each in found])
        return [
            GroupContrast(*pair, each, t_p, rank_p)
            for pair, each, t_p, rank_p in zip(pairs, found, *adjusted, strict=True)
        ]

    def ted_anova(self) -> Sequence[Effect]:
        """The effects of pacing rate, group and heart on TED, over all rates."""
        cells = [each for each in self.values if each.metric == "ted_ms" and each.value is not None]
        if not cells:
            return []
        factors = {
            name: [getattr(each, name) for each in cells]
            for name in ("pacing_rate_hz", "group", "heart")
        }
        delays_ms = [each.value for each in cells if each.value is not None]
        return anova(delays_ms, factors, unit="heart" if self.method == "robust" else None)


def measure_study(
    paths: Sequence[Path],
    *,
    groups: Sequence[str] = (),
    relabels: Sequence[Relabel] = (),
    metrics: Sequence[str] = (),
    choice: Choice | None = None,
    species: SpeciesChoice | None = None,
    method: Method = "robust",
    pacing_rate_hz: float | None = None,
    progress: Progress = no_progress,
) -> Study:
    """A path is an experiment or a folder of them.

    Without `groups`, each label is one. Without `metrics`, it takes the routine summaries.
    """
    warnings: list[str] = []
    experiments = _open_all(paths)
    units = [channel.unit for each in experiments for channel in each.channels]
    metrics = distinct(metrics or routine_summaries(units))
    members = _members({each.path: _labels(each) for each in experiments}, relabels)
    names = _chosen_groups(members, groups)
    hearts = _hearts(experiments, warnings)
    rates_hz: list[float] = []  # the study's pacing rates, so that like meets like
    values: list[Value] = []
    profiles: list[Profile] = []
    for at, heart in enumerate(hearts):
        for index, name in enumerate(names, at * len(names)):
            recordings = [
                labelled_group(each, labels)
                for each in heart.experiments
                if (labels := members[name].get(each.path))
            ]
            if not recordings:
                continue
            opened = [each for group in recordings for each in group.recordings]
            (species or SpeciesChoice()).apply(opened)
            profiles += [each.profile for each in opened]
            part = part_of(progress, index, len(hearts) * len(names))
            summariser = Summariser(recordings, f"in {name}", choice or Choice(), method, part)
            values += [
                Value(heart.name, name, metric, **vars(each))
                for metric in metrics
                for each in summariser.values(*SUMMARIES[metric], rates_hz)
            ]
            warnings += [f"{heart.name}: {doubt}" for doubt in summariser.doubts]
        if not any(each.heart == heart.name for each in values):
            warnings.append(f"{heart.name} has no recording in any of the groups.")
        for experiment in heart.experiments:
            if trips := sum(event["kind"] == "trip" for event in experiment.events):
                warnings.append(f"{heart.name}: {experiment.path} logs trips ({trips}).")
    rate_hz = _compared_rate_hz(values, pacing_rate_hz)
    shared, doubts = shared_species(profiles)
    return Study(
        tuple(hearts),
        names,
        tuple(metrics),
        method,
        tuple(values),
        rate_hz,
        distinct([*warnings, *doubts]),
        shared,
    )


def _open_all(paths: Sequence[Path]) -> list[Experiment]:
    """Each once, however often and by whatever path it is named."""
    found: dict[Path, Experiment] = {}
    for path in paths:
        inside = [] if (path / MANIFEST_NAME).is_file() else sorted(path.glob(f"*/{MANIFEST_NAME}"))
        for experiment in map(open_experiment, inside or [path]):
            found.setdefault(experiment.path.resolve(), experiment)
    return list(found.values())


def _labels(experiment: Experiment) -> list[str]:
    measurable = (each for each in experiment.recordings if each.step in POOLED_STEPS)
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


def _compared_rate_hz(values: list[Value], asked_hz: float | None) -> float | None:
    """Conduction depends on the rate, so all use one: that which most groups, then hearts, have."""
    groups: dict[float, list[str]] = defaultdict(list)
    for each in values:
        if each.pacing_rate_hz and each.value is not None:
            groups[each.pacing_rate_hz].append(each.group)
    if asked_hz is None:
        return max(groups, key=lambda hz: (len(set(groups[hz])), len(groups[hz])), default=None)
    rate_hz = next((each for each in groups if same_rate(each, asked_hz)), None)
    if rate_hz is None:
        rates = ", ".join(f"{each:g} Hz" for each in sorted(groups)) or "none"
        raise InputError(f"No TED was measured at {asked_hz:g} Hz.", f"The rates found: {rates}.")
    return rate_hz
