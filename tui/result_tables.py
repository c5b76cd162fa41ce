"""An experiment's results as tidy CSV. `experiment_s` is the one clock that all tables share."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from eprig.device.export import marks
from eprig.device.export.selecting import Item
from eprig.device.files import Channel
from eprig.device.store.experiment import Experiment
from eprig.hal.errors import EprigError
from eprig.tui.commands.saving import as_csv

Row = dict[str, Any]

_PLACE = ("experiment_s", "recording", "label", "step", "channel")
_READINGS = ("power_w", "impedance_ohm", "temperature_c")
COLUMNS = {
    "ted": (*_PLACE, "stimulus_s", "delay_ms", "captured", "reason"),
    "df": (*_PLACE, "time_s", "df_hz", "reason", "paced"),
    "rf": ("experiment_s", "burn", "burn_s", *_READINGS),
    "steps": ("experiment_s", "job", "number", "step", "recording", "name", "point", "value"),
    "events": ("experiment_s", "sample", "utc", "kind", "by", "text", "details"),
}


def all_tables(
    experiment: Experiment,
    items: list[Item],
    warnings: list[str],
    progress: Callable[[float], None],
) -> dict[str, str]:
    rows: dict[str, list[Row]] = {"ted": [], "df": []}
    for done, item in enumerate(items, 1):
        recording, sync = item.excerpt.recording, item.sync
        stimuli = marks.stimulus_marks(recording, sync, 0, recording.samples) if sync else []
        if sync and stimuli:
            option = f"--stimulus={recording.label(sync)}"
            rows["ted"] += _measured("ted", item, _having(item, "far"), warnings, option)
        for row in _measured("df", item, _having(item, "near", "far"), warnings):
            rows["df"].append(row | {"paced": bool(stimuli) if sync else None})
        progress(done / len(items))
    rows |= {"rf": list(_rf_rows(experiment)), "steps": list(_step_rows(experiment))}
    tables = {name: _table(name, found, experiment) for name, found in rows.items()}
    return tables | {"events": events_table(experiment)}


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
    return as_csv((row | {"origin": origin} for row in rows), (*COLUMNS[name], "origin"))


def _having(item: Item, *roles: str) -> list[Channel]:
    """The channels that the user named, else those with these roles, else all but the sync."""
    channels = [each for each in item.excerpt.channels if each != item.sync]
    if item.named or item.place is None:
        return channels
    names = [each.name for each in item.place[0].channels if each.role in roles]
    return [each for each in channels if each.name in names] or channels


def _measured(
    metric: str, item: Item, channels: list[Channel], warnings: list[str], *options: str
) -> Iterator[Row]:
    """The rows of `eprig analyze METRIC --csv`, placed in the experiment."""
    from eprig.tui.commands.analyze import df, measure, ted

    recording = item.excerpt.recording
    if not channels or item.place is None:
        return
    chosen = [f"--channel={recording.label(each)}" for each in channels]
    try:
        result, selection = measure(metric, str(recording.path.absolute()), *chosen, *options)
    except EprigError as error:
        warnings.append(f"{recording.path.name} has no {metric.upper()}: {error.message}")
        return
    warnings += selection.recording.warnings
    warnings += [f"{recording.path.name}: {note}." for note in selection.notes]
    entry = item.place[1]
    place = {"recording": entry.path.name, "label": entry.label, "step": entry.step}
    for row in (ted if metric == "ted" else df).METRIC.rows(result):
        time_s = row["stimulus_s" if metric == "ted" else "time_s"]
        yield place | {
            "experiment_s": round(entry.first_sample / recording.rate_hz + time_s, 9),
            **row,
        }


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
                **{key: event.get(key) for key in _READINGS},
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
