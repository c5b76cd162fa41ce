"""What an experiment's log shows to be unfinished, and where a controller would go on from."""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from eprig.device.client.home import Home
from eprig.device.controller.recovery.interrupted_run import InterruptedRun, find_interrupted_run
from eprig.device.store.experiment import Event, Experiment, open_experiment
from eprig.device.store.held_folder import HeldFolder
from eprig.device.store.layout import EVENTS_NAME, MANIFEST_NAME
from eprig.device.store.resuming import ClockEnd, clock_end
from eprig.hal.errors import InputError
from eprig.hal.safety.state import Finding
from eprig.hal.safety.wire import Cause, Farewell, Inheritance

_END_OF = {"rf_started": "rf_ended", "train_started": "train_ended"}
_LOST = {
    "outcome": "controller_lost",
    "message": "The controller and the guard were both lost, so when it ended is not known.",
    "remedy": "",
    "delivered_s": None,
    "confirmed_off": False,
}


@dataclass(frozen=True)
class Unfinished:
    experiment: Experiment
    rig_text: str
    crashed: bool
    unlogged: list[Event]  # ends and a trip that came when no controller was left to log them
    trip: Cause | None
    run: InterruptedRun | None
    total_energy_j: float
    last_burn_sample: int | None
    last_job: int
    last_ticket: int
    clock: ClockEnd

    def sample_now(self) -> int:
        """Where the sample clock would be, had it run on. The PC's clock times the break."""
        away_s = (datetime.now(UTC) - self.clock.utc).total_seconds() if self.clock.utc else 0.0
        latest = max([self.clock.sample, *(event["sample"] for event in self.unlogged)])
        return max(self.clock.sample + round(away_s * self.experiment.rate_hz), latest + 1)

    def for_guard(self) -> Inheritance:
        burn_ended_at = None
        if self.last_burn_sample is not None:
            ago_s = (self.sample_now() - self.last_burn_sample) / self.experiment.rate_hz
            burn_ended_at = time.monotonic() - ago_s
        return {
            "trip": self.trip,
            "unconfirmed": [],
            "total_energy_j": self.total_energy_j,
            "burn_ended_at": burn_ended_at,
        }

    def describe(self) -> list[str]:
        """A sentence for each thing that was left unfinished."""
        sentences = ["Its controller crashed or was killed."] if self.crashed else []
        kinds = {event["kind"] for event in self.unlogged}
        if "rf_ended" in kinds:
            sentences.append("A burn was cut short.")
        if "train_ended" in kinds:
            sentences.append("A train was cut short.")
        if self.run:
            sentences.append(f"The run of {self.run.name} had reached step {self.run.step}.")
        if self.trip and sentences:
            sentences.append(f"The guard was tripped: {self.trip['message']}")
        return sentences


def latest_experiment(data: Path) -> Path | None:
    """The one in `data` that was last written to."""
    written_at = {}
    for manifest in data.glob(f"*/{MANIFEST_NAME}"):
        with suppress(OSError):
            written_at[manifest.parent] = manifest.with_name(EVENTS_NAME).stat().st_mtime_ns
    return max(sorted(written_at, reverse=True), key=written_at.__getitem__, default=None)


def notice_of_unfinished(data: Path, home: Home) -> list[str]:
    """What to tell someone who starts a new experiment while the last one is unfinished."""
    with suppress(InputError, OSError):  # a damaged or running one is no reason not to start
        if folder := latest_experiment(data):
            held = HeldFolder(folder)
            held.lock()
            held.unlock()
            if sentences := read_unfinished(folder, home).describe():
                return [
                    f"The last experiment, {folder}, is unfinished. {' '.join(sentences)} "
                    f"To go on with it, shut down and use `eprig serve --resume {folder}`."
                ]
    return []


def read_unfinished(folder: Path, home: Home) -> Unfinished:
    experiment = open_experiment(folder)
    try:
        return _read(experiment, home)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The log of {experiment.path} is too damaged to go on from ({error}).",
            "Start a new experiment. What this one has recorded still opens.",
        ) from error


def _read(experiment: Experiment, home: Home) -> Unfinished:
    logged = experiment.events
    lives = [e for e in logged if e["kind"] in ("controller_started", "controller_ended")]
    starts = [event for event in lives if event["kind"] == "controller_started"]
    farewell = _read_farewell(home, starts[-1]) if starts else None
    clock = clock_end(experiment)
    unlogged = _unlogged_ends(experiment, farewell, clock.sample)
    if farewell and farewell["trip"] and not _latched_trip(logged):
        unlogged.append({"kind": "trip", "sample": clock.sample, **farewell["trip"]})
    events = [*logged, *unlogged]
    burn_ends = [event["sample"] for event in events if event["kind"] == "rf_ended"]
    changed_rigs = [event["rig_text"] for event in starts if "rig_text" in event]
    return Unfinished(
        experiment=experiment,
        rig_text=changed_rigs[-1] if changed_rigs else experiment.rig_text,
        crashed=not lives or lives[-1]["kind"] == "controller_started",
        unlogged=unlogged,
        trip=_latched_trip(events),
        run=find_interrupted_run(experiment, events),
        total_energy_j=_total_energy_j(events),
        last_burn_sample=max(burn_ends, default=None),
        last_job=max((int(event.get("job", 0)) for event in events), default=0),
        last_ticket=max((int(event.get("ticket", 0)) for event in events), default=0),
        clock=clock,
    )


def _read_farewell(home: Home, started: Event) -> Farewell | None:
    try:
        farewell: Farewell = json.loads(home.farewell(started["controller_id"]).read_bytes())
    except (OSError, ValueError, KeyError):
        return None
    return farewell


def _unlogged_ends(experiment: Experiment, farewell: Farewell | None, last: int) -> list[Event]:
    """An end for each output that has none in the log: the guard's own, if it left one."""
    still_on = {}
    ended = set()
    for event in experiment.events:
        if event["kind"] in _END_OF and "ticket" in event:
            still_on[event["ticket"]] = event
        elif "outcome" in event and "ticket" in event:
            still_on.pop(event["ticket"], None)
            ended.add(event["ticket"])
    ends: list[Event] = []
    for end in farewell["ended"] if farewell else ():
        if end["ticket"] in ended:
            continue
        sample = last
        if start := still_on.pop(end["ticket"], None):
            lasted_s = end.get("permitted_s") or end["delivered_s"] or 0.0
            sample = start["sample"] + round(lasted_s * experiment.rate_hz)
        ends.append({key: value for key, value in end.items() if key != "at"} | {"sample": sample})
    for ticket, start in still_on.items():
        lost = {"kind": _END_OF[start["kind"]], "sample": last, "ticket": ticket, **_LOST}
        ends.append(lost | {"energy_j": None} if start["kind"] == "rf_started" else lost)
    return ends


def _latched_trip(events: Sequence[Event]) -> Cause | None:
    trip: Cause | None = None
    for event in events:
        if event["kind"] == "trip" and trip is None:
            trip = Finding(event["cause"], event["message"], event["remedy"]).as_cause()
        elif event["kind"] == "reset":
            trip = None
    return trip


def _total_energy_j(events: Sequence[Event]) -> float:
    """A burn that was not measured counts as all that it can have been."""
    total_j = power_w = duration_s = 0.0
    for event in events:
        if event["kind"] == "armed" and event["output"] == "rf":
            power_w, duration_s = event["power_w"] or event["asked_power_w"], event["duration_s"]
        elif event["kind"] == "rf_ended" and event.get("energy_j") is not None:
            total_j += event["energy_j"]
        elif event["kind"] == "rf_ended":
            total_j += power_w * event.get("permitted_s", duration_s)
    return total_j
