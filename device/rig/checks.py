"""Judges a rig file's drivers and wiring, and gathers every problem rather than the first."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from eprig.device.rig.channels import Channel, Grid, TorsoTable
from eprig.hal.drivers import DRIVERS, driver_class, driver_names
from eprig.hal.drivers.plug_ins import refuse_clash
from eprig.hal.errors import InputError
from eprig.hal.settings import Place, Problem, nearest, read_table, shown

LOWEST_HZ, HIGHEST_HZ = 100, 100_000
BY_HAND = "hand-operated"


def has_no_link(kind: str, table: object) -> bool:
    return kind == "stimulator" and isinstance(table, dict) and table.get("driver") == BY_HAND


def read_driver(kind: str, table: dict[str, Any], problems: list[Problem]) -> Any:
    name = table.get("driver", "")
    name = name if isinstance(name, str) else shown(name)
    linkless = (kind, name) == ("daq", "replay") or has_no_link(kind, table)
    try:
        refuse_clash(kind, name, built_in=linkless or name in DRIVERS[kind])
        return _build_driver(kind, name, table, problems)
    except InputError as error:  # another package's driver is broken, or its name is taken
        problems.append(Problem((kind, "driver"), str(error)))
        return None


def _build_driver(kind: str, name: str, table: dict[str, Any], problems: list[Problem]) -> Any:
    settings = {key: value for key, value in table.items() if key != "driver"}
    if (kind, name) == ("daq", "replay"):
        from eprig.device.rig.replay import (
            Replay,  # it reads files, so it is not among hal's drivers
        )

        replay = read_table(Replay.Settings, settings, (kind,), problems)
        return replay and Replay(replay)
    if has_no_link(kind, table):
        message = "A hand-operated stimulator has no key but `driver`."
        problems += [Problem((kind, key), message) for key in settings]
        return None
    if name not in driver_names(kind):
        what = f"There is no {kind} driver `{name}`." if name else "`driver` is missing."
        known = {*driver_names(kind), *{"stimulator": [BY_HAND], "daq": ["replay"]}.get(kind, [])}
        problems.append(Problem((kind, "driver"), f"{what} {nearest(name, known)}"))
        return None
    cls = driver_class(kind, name)
    read = read_table(cls.Settings, settings, (kind,), problems)
    return read and cls(read)


def wiring_problems(document: dict[str, Any], daq: Any) -> Iterator[Problem]:
    """Judges whatever can be read, so that a slip elsewhere in the file hides none of these."""
    yield from _missing_companions(document)
    yield from _rival_limits(document)
    if isinstance(document.get("daq"), dict) and document["daq"].get("driver") == "replay":
        for kind in filter(document.__contains__, ("stimulator", "rf")):
            why = "its signals would not show what the output does"
            yield Problem((kind,), f"A replay cannot have a [{kind}]: {why}. Remove that table.")
    tables, grids = document.get("channels", []), document.get("grids", [])
    rate_hz = document.get("rate_hz")
    if not isinstance(tables, list) or not isinstance(grids, list):
        return
    if not tables and not grids and "torso" not in document:
        yield Problem(("channels",), "A rig needs at least one channel.")
    channels = list(_readable_channels(tables, grids))
    if torso := read_table(TorsoTable, document.get("torso"), (), []):
        channels += [(("torso",), channel) for channel in torso.channels()]
    yield from _repeats(channels)
    if not isinstance(rate_hz, int | float):
        return
    try:
        if daq and channels and LOWEST_HZ <= rate_hz <= HIGHEST_HZ:
            daq.check(list(dict.fromkeys(c.input for _, c in channels)), float(rate_hz))
    except InputError as error:
        yield Problem(("daq",), str(error))


def _missing_companions(document: dict[str, Any]) -> Iterator[Problem]:
    for needed in ("thermometer", "pedal"):
        if "rf" in document and needed not in document:
            yield Problem(("rf",), f"An RF generator needs a [{needed}] for its interlocks.")
    tables = channels if isinstance(channels := document.get("channels"), list) else []
    has_sync = any(isinstance(table, dict) and table.get("role") == "sync" for table in tables)
    if has_no_link("stimulator", document.get("stimulator")) and not has_sync:
        yield Problem(("stimulator",), 'A hand-operated stimulator needs a channel of role "sync".')


def _rival_limits(document: dict[str, Any]) -> Iterator[Problem]:
    limits = document.get("limits")
    rf = limits.get("rf") if isinstance(limits, dict) else None
    if isinstance(rf, dict) and {"max_impedance_fall_ohm", "max_impedance_fall_percent"} <= {*rf}:
        message = "Give the impedance fall in ohms or in per cent, not both."
        yield Problem(("limits", "rf", "max_impedance_fall_ohm"), message)


def _readable_channels(tables: list[Any], grids: list[Any]) -> Iterator[tuple[Place, Channel]]:
    for index, table in enumerate(tables):
        if channel := read_table(Channel, table, (), []):
            yield ("channels", index), channel
    for index, table in enumerate(grids):
        if grid := read_table(Grid, table, (), []):
            yield from ((("grids", index), channel) for channel in grid.channels())


def _repeats(channels: list[tuple[Place, Channel]]) -> Iterator[Problem]:
    seen: Counter[str] = Counter()
    told = set()  # once for a grid, not for each of its electrodes
    for place, channel in channels:
        unique = {"name": channel.name.casefold(), "input": channel.input}
        if channel.role in ("near", "far", "sync", "ventricular"):
            unique["role"] = channel.role
        for key, value in unique.items():
            seen[f"{key} {value}"] += 1
            if seen[f"{key} {value}"] > 1 and (place, key) not in told:
                told.add((place, key))
                yield Problem((*place, key), f"Another channel has {key} `{value}`.")
