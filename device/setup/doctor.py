"""Finds all that is wrong with a rig at once. It prepares and starts no output."""

import fcntl
import json
import tempfile
import time
from base64 import b64decode
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from eprig.device.client.connection import Connection, ControllerLost, NoController
from eprig.device.client.home import Home
from eprig.device.client.launch import Options
from eprig.device.client.replies import (
    RigStatus,
)
from eprig.device.controller.simulation import Simulation
from eprig.device.rig.replay import Replay, build_daq
from eprig.device.rig.rig_file import PcLimits, RigFile, parse_rig
from eprig.device.setup import host, plugged
from eprig.device.setup.findings import Diagnosis, judge_channels, judge_rate
from eprig.device.store.layout import MANIFEST_NAME
from eprig.hal.drivers import build_drivers
from eprig.hal.errors import EprigError, InputError
from eprig.hal.instruments import Daq
from eprig.hal.safety.limits import implausible_limits

LISTEN_S = 4.0
READING_S = 2.0
POLL_S = 0.01

Tables = Mapping[str, Mapping[str, Any]]


def examine(
    home: Home, rig_text: str | None, source: str, data: Path, *, simulated: bool = False
) -> list[Diagnosis]:
    rig, found = None, []
    if rig_text is not None:
        try:
            rig = parse_rig(rig_text, source)
            found.append(Diagnosis("rig file", "ok", f"{rig.name}: {len(rig.channels)} channels."))
            found += [
                Diagnosis("limits", "warning", text) for text in implausible_limits(rig.limits)
            ]
        except EprigError as error:
            found.append(Diagnosis("rig file", "problem", error.message, "Correct the file."))
    if simulated:
        found += _simulate(rig) if rig else []
    else:
        try:
            with Connection(home, "eprig doctor") as connection:
                return found + list(_ask_controller(connection, rig_text))
        except ControllerLost as error:
            found.append(_failure("controller", error))
        except NoController:
            found += _without_controller(home, rig, source)
    return [*found, *host.check_pc(rig.pc if rig else PcLimits(), data)]


def _simulate(rig: RigFile) -> list[Diagnosis]:
    if rig.daq["driver"] == "replay":
        raise InputError("A replay has nothing to simulate.", "Leave out `--sim`.")
    with tempfile.TemporaryDirectory(prefix="eprig-") as folder:
        options = Options(simulated=True, tied=True)
        with closing(Simulation(rig, Home(folder), options)) as simulation:
            simulation.await_ready()
            return list(probe(rig, simulation.instruments, [], [simulation.pid]))


def _without_controller(home: Home, rig: RigFile | None, source: str) -> Iterator[Diagnosis]:
    devices = plugged.list_plugged()
    known = list(plugged.known_instruments())
    seen = [(k, device) for device in devices for k in known if device.shows(k.sign)]
    drivers = {table["driver"] for table in rig.instruments.values()} if rig else None
    needs_libusb = (not k.sign.serial_port for k, _ in seen if not drivers or k.driver in drivers)
    yield host.check_libusb(any(needs_libusb))
    if home.outputs.exists():
        message = "The last controller did not confirm that its outputs are off."
        yield Diagnosis("controller", "warning", message, "Run `eprig stop`.")
    if rig is None:
        for each, device in seen:
            node = (*device.ports, device.node)[0]
            usable = Diagnosis(
                each.kind, "ok", f"{node} may be a {each.driver}, and can be opened."
            )
            yield from list(host.check_access(each.kind, node)) or [usable]
        remedy = "Give a valid `--rig FILE`; `eprig init` writes one."
        yield Diagnosis("instruments", "warning", "None was tried.", remedy)
        return
    home.create()
    with home.lock.open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            message = "A controller is starting or ending, so no instrument was tried."
            yield Diagnosis("controller", "problem", message, "Try again in a moment.")
        else:
            yield from probe(rig, rig.instruments, devices, source=source)


def probe(
    rig: RigFile,
    tables: Tables,
    devices: list[plugged.PluggedDevice],
    ours: Collection[int] = (),
    source: str = "",
) -> Iterator[Diagnosis]:
    """Connect to each instrument, and report on it.

    A port that another program holds is left alone, since connecting would disturb it.
    """
    for kind, table in tables.items():
        nodes = host.nodes_of(table, devices)
        if barred := [f for node in nodes for f in host.check_access(kind, node, ours)]:
            yield from barred
            continue
        if kind == "rf" and rig.rf_by_hand:
            message = "Its relay was not tried, since opening the port closes it for a moment."
            yield Diagnosis(
                kind, "warning", message, "Run `eprig doctor` again after `eprig serve`."
            )
            continue
        try:
            built: Any = (
                build_daq(table, source) if kind == "daq" else build_drivers({kind: table})[kind]
            )
            with closing(built) as driver:
                yield Diagnosis(kind, "ok", _identity(asdict(driver.connect())))
                yield from _listen(driver, rig) if kind == "daq" else _read(kind, driver, rig)
        except EprigError as error:
            yield _failure(kind, error)


def _listen(daq: Daq, rig: RigFile) -> Iterator[Diagnosis]:
    scan = daq.start([channel.input for channel in rig.channels], rig.rate_hz)
    blocks, arrivals, count = [], [], 0
    deadline = time.monotonic() + LISTEN_S
    try:
        while time.monotonic() < deadline:
            if len(block := daq.read()):
                count += len(block)
                blocks.append(block.copy())
                arrivals.append((time.monotonic(), count))
    except EprigError as error:
        yield _failure("daq", error)
    else:
        yield judge_rate(arrivals, scan.rate_hz)
    for warning in getattr(daq, "warnings", ()):
        yield Diagnosis("daq", "warning", warning, "See to that before you record.")
    if blocks:
        # A file's values are as at the electrode already.
        channels = [replace(c, gain=1.0) if isinstance(daq, Replay) else c for c in rig.channels]
        pairs = zip(channels, scan.volts_per_count, strict=True)
        scales = np.array([channel.counts_per_unit(volts) for channel, volts in pairs])
        full_scales = (2 ** (scan.bits - 1) / scales).tolist()
        values = np.concatenate([np.ma.filled(b.astype(float), np.nan) for b in blocks]) / scales
        yield from judge_channels(rig.channels, values, full_scales, scan.rate_hz)


def _read(kind: str, driver: Any, rig: RigFile) -> Iterator[Diagnosis]:
    if kind == "pedal":
        switches = driver.read()
        if switches.emergency_stop:
            message = "The emergency stop is pressed, or its wire is broken."
            yield Diagnosis(kind, "problem", message, "Release it, or mend the wire.")
        yield from _judge_pedal(switches.pedal_down)
    if kind not in ("rf", "thermometer"):
        return
    deadline = time.monotonic() + READING_S
    while (reading := driver.poll()) is None and time.monotonic() < deadline:
        time.sleep(POLL_S)
    if reading is None:
        yield Diagnosis(kind, "problem", "It gives no reading.", "Check its cable and its panel.")
    elif kind == "thermometer":
        yield _judge_temperature(reading, rig)
    elif reading.fault:
        yield Diagnosis(kind, "problem", f"It reports: {reading.fault}.", "See its panel.")
    elif reading.interlock_open:
        remedy = "Release the emergency stop, and check the loop's wiring."
        yield Diagnosis(kind, "problem", "Its interlock loop is open.", remedy)


def _ask_controller(connection: Connection, rig_text: str | None) -> Iterator[Diagnosis]:
    about = connection.rig
    rig = parse_rig(about["text"], "the controller's rig file")
    label = "SIMULATED " if about["simulated"] else ""
    yield Diagnosis("controller", "ok", f"It runs the {label}rig {rig.name}.")
    if rig_text not in (None, about["text"]):
        message = "The controller runs another rig file, which was examined in its place."
        yield Diagnosis("rig file", "warning", message, "To try yours, `eprig shutdown` first.")
    arrivals: list[tuple[float, int]] = []
    status = before = connection.call("status")
    deadline = time.monotonic() + LISTEN_S
    while time.monotonic() < deadline:
        time.sleep(2 * POLL_S)
        status = connection.call("status")
        arrivals.append((time.monotonic(), status["sample"]))
    yield from _judge_status(status, rig)
    # A gap is filled by the PC's clock, which would then be compared with itself.
    if status["lost_samples"] == before["lost_samples"] and not status["failures"]["daq"]:
        yield judge_rate(arrivals, about["rate_hz"])
    span = {"start": before["sample"], "stop": status["sample"]}
    replies = (connection.call("samples", channels=[c.name], **span) for c in rig.channels)
    values = np.column_stack(
        [np.frombuffer(b64decode(reply["values"]), "<f4") for reply in replies]
    )
    full_scales = [channel["full_scale"] for channel in about["channels"]]
    yield from judge_channels(rig.channels, values, full_scales, about["rate_hz"])
    of_pc = list(host.check_pc(rig.pc, Path(about["experiment"])))
    yield from of_pc
    for warning in status["warnings"]:
        if not any(warning.startswith(finding.message) for finding in of_pc):
            yield Diagnosis(
                "controller", "warning", warning, "`eprig status` shows when it is over."
            )


def _judge_status(status: RigStatus, rig: RigFile) -> Iterator[Diagnosis]:
    if status["alarm"]:
        yield Diagnosis("guard", "problem", status["alarm"], "Press the emergency stop.")
    if status["trip"]:
        remedy = f"{status['trip_remedy']} Then run `eprig reset`.".strip()
        yield Diagnosis("guard", "problem", f"Tripped. {status['trip_message']}", remedy)
    identities = {}
    with suppress(OSError, ValueError):
        identities = json.loads(Path(status["experiment"], MANIFEST_NAME).read_bytes())[
            "instruments"
        ]
    for kind, failure in status["failures"].items():
        if failure:
            yield Diagnosis(kind, "problem", failure, "The controller keeps trying to reach it.")
        else:
            yield Diagnosis(kind, "ok", _identity(identities.get(kind, {"model": "It answers"})))
    if (temperature_c := status["readings"]["temperature_c"]) is not None:
        yield _judge_temperature(temperature_c, rig)
    yield from _judge_pedal(bool(status["readings"]["pedal_down"]) and not status["outputs"])


def _judge_pedal(down: bool) -> Iterator[Diagnosis]:
    if down:
        remedy = "If no foot is on it, it is stuck or wired normally closed."
        yield Diagnosis("pedal", "problem", "The pedal is down.", remedy)


def _judge_temperature(temperature_c: float, rig: RigFile) -> Diagnosis:
    message = f"The probe reads {temperature_c:.1f} °C."
    if temperature_c <= rig.limits.rf.max_temperature_c:
        return Diagnosis("thermometer", "ok", message)
    return Diagnosis("thermometer", "problem", message, "That refuses a burn. Check the probe.")


def _identity(identity: Mapping[str, str]) -> str:
    details = (f"{key} {identity[key]}" for key in ("serial", "firmware") if identity.get(key))
    return ", ".join([identity["model"], *details]) + "."


def _failure(subject: str, error: EprigError) -> Diagnosis:
    return Diagnosis(
        subject, "problem", error.message, error.remedy or "Check its cable and power."
    )
