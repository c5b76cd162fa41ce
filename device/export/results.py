"""An experiment's results as tidy CSV. `experiment_s` is the one clock that all tables share."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from eprig.analysis.signals.checks import AnalysisError
from eprig.device.export import marks
from eprig.device.export.cells import as_csv
from eprig.device.measure import pooling
from eprig.device.measure.burns import READINGS
from eprig.device.measure.catalogue import METRICS, TED
from eprig.device.measure.metric import Metric
from eprig.device.measure.recorded import RecordedSignals, open_recordings
from eprig.device.measure.result import Row, row_time_s
from eprig.device.measure.selection import Choice, Progress, part_of
from eprig.device.measure.unablated import Unablated
from eprig.device.store.experiment import Experiment
from eprig.hal.errors import EprigError

_PLACE = ("experiment_s", "recording", "label", "step", "channel")
# Each table's first columns, which stand even if it has no rows.
_COLUMNS = {
    "ted": (*_PLACE, "stimulus_s", "delay_ms", "captured", "reason"),
    "df": (*_PLACE, "time_s", "df_hz", "reason", "paced"),
    "rf": ("experiment_s", "burn", "burn_s", *READINGS),
    "steps": ("experiment_s", "job", "number", "step", "recording", "name", "point", "value"),
    "events": ("experiment_s", "sample", "utc", "kind", "by", "text", "details"),
}


def table_names(experiment: Experiment) -> list[str]:
    return list(dict.fromkeys([*_COLUMNS, *(each.name for each in _routine_metrics(experiment))]))


def result_tables(
    experiment: Experiment, choice: Choice, progress: Progress
) -> tuple[dict[str, str], list[str]]:
    """The text of each of `table_names`, and the warnings."""
    recordings, warnings = open_recordings(experiment)
    rows = {"rf": list(_rf_rows(experiment)), "steps": list(_step_rows(experiment))}
    metrics, unablated = _routine_metrics(experiment), Unablated(experiment, choice)
    for index, metric in enumerate(metrics):
        part = part_of(progress, index, len(metrics))
        found = _metric_rows(metric, recordings, choice, unablated, warnings, part)
        rows[metric.name] = list(found)
    warnings += [text for each in recordings for text in each.recording.warnings]
    tables = {name: _table(name, found, experiment) for name, found in rows.items()}
    return tables | {"events": events_table(experiment)}, warnings


def events_table(experiment: Experiment) -> str:
    rows = (
        {
            "experiment_s": event["sample"] / experiment.rate_hz,
            **{key: event.get(key) for key in ("sample", "utc", "kind", "by", "text")},
            "details": marks.details(event, "by", "text"),
        }
        for event in experiment.events
    )
    return _table("events", rows, experiment)


def _table(name: str, rows: Iterable[Row], experiment: Experiment) -> str:
    origin = "; ".join(marks.labels_of(None, experiment))
    return as_csv(
        (row | {"origin": origin} for row in rows), (*_COLUMNS.get(name, _PLACE), "origin")
    )


def _routine_metrics(experiment: Experiment) -> list[Metric]:
    units = [each.unit for each in experiment.channels]
    return [each for each in METRICS.values() if each.routine and each.applies_to(units)]


def _metric_rows(
    metric: Metric,
    recordings: Sequence[RecordedSignals],
    choice: Choice,
    unablated: Unablated,
    warnings: list[str],
    progress: Progress,
) -> Iterator[Row]:
    """The rows of `eprig analyze METRIC --csv` for each recording, placed in the experiment."""
    selections = pooling.selections(recordings, metric, choice)
    for index, (signals, selection) in enumerate(selections):
        if metric.rhythm == "paced" and not selection.stimuli:
            continue
        watched = replace(selection, progress=part_of(progress, index, len(selections)))
        try:
            found = metric.measure(unablated.inform(watched) if metric is TED else watched)
        except (EprigError, AnalysisError) as error:
            cause = error.message if isinstance(error, EprigError) else f"{error}."
            warnings.append(f"{signals.name} has no {metric.name.upper()}: {cause}")
            continue
        warnings += [f"{signals.name}: {doubt.rstrip('.')}." for doubt in found.doubts]
        label = signals.entry.label if signals.entry else ""
        place = {"recording": signals.name, "label": label, "step": signals.step}
        paced = {"paced": selection.paced} if metric.rhythm != "paced" else {}
        for row in found.rows():
            time_s = row_time_s(row, selection.start_s)
            yield {"experiment_s": round(signals.start_s + time_s, 9), **place, **paced, **row}
    progress(1)


def _rf_rows(experiment: Experiment) -> Iterator[Row]:
    burn, begun = 0, None
    for event in experiment.events:
        if event["kind"] == "rf_started":
            burn, begun = burn + 1, event["sample"]
        elif event["kind"] == "rf_reading":
            yield {
                "experiment_s": event["sample"] / experiment.rate_hz,
                "burn": burn or None,
                "burn_s": None if begun is None else (event["sample"] - begun) / experiment.rate_hz,
                **{key: event.get(key) for key in READINGS},
            }


def _step_rows(experiment: Experiment) -> Iterator[Row]:
    """One row a value, since each kind of step finds different things."""
    for event in experiment.events:
        if event["kind"] != "step_ended" or not isinstance(result := event.get("result"), dict):
            continue
        step = {
            "experiment_s": event["sample"] / experiment.rate_hz,
            "job": event.get("job"),
            "number": event.get("number"),
            "step": event.get("do"),
            "recording": result.get("record"),
        }
        for name, value in result.items():
            if name != "record":
                yield from (step | each for each in _flat(name, value, None))


def _flat(name: str, value: object, point: int | None) -> Iterator[Row]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _flat(f"{name}.{key}", each, point)
    elif isinstance(value, list) and point is None:
        for number, each in enumerate(value, 1):
            yield from _flat(name, each, number)
    else:
        yield {"name": name, "point": point, "value": value}
