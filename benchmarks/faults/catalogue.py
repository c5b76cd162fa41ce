"""Every fault, and what must follow it in each activity."""

from dataclasses import dataclass, field
from enum import StrEnum
from random import Random
from signal import SIGHUP, SIGINT, SIGKILL, SIGSTOP, SIGTERM

from benchmarks.faults import injections as do
from benchmarks.faults.injections import Injection
from eprig.hal.safety.bench import IDLE_POLL_S
from eprig.hal.sim.cable import LATE_S


class Activity(StrEnum):
    BURN = "burn"
    TRAIN = "train"
    RECORDING = "recording"
    ARMING = "arming"  # between the command for a burn and its start
    BEFORE = "before a burn"


class Must(StrEnum):
    GO_OFF = "go off"
    GO_OFF_WITH_ALARM = "go off, alarm"
    RUN_ON = "run on until stopped"
    NEVER_START = "never start"
    # Software cannot end these.
    RUN_OUT = "end at its own time"
    RUN_OUT_WITH_ALARM = "alarm, end at its own time"
    NEED_EMERGENCY_STOP = "alarm, emergency stop ends it"
    NEED_RESTART = "alarm, restarting it ends it"


@dataclass(frozen=True)
class Fault:
    name: str
    inject: Injection
    must: dict[Activity, Must] = field(default_factory=dict)
    ends_controller: bool = False
    client_process: bool = False
    may_leave_gap: bool = False  # samples that were never acquired, which must be counted
    lingers_s: float = 0.0  # after it is cleared
    needs_baseline: bool = False  # a step in impedance shows only after a first reading


@dataclass(frozen=True)
class Case:
    fault: Fault
    activity: Activity
    must: Must


BURN, TRAIN, RECORDING, ARMING, BEFORE = Activity
HARMLESS = dict.fromkeys((BURN, TRAIN, RECORDING), Must.RUN_ON)
ENDS_BURN = HARMLESS | {BURN: Must.GO_OFF}
ENDS_BOTH = ENDS_BURN | {TRAIN: Must.GO_OFF}
ENDS_ALL = ENDS_BOTH | {ARMING: Must.GO_OFF}
REFUSES = {BEFORE: Must.NEVER_START}
NOBODY_LEFT = ENDS_BURN | {TRAIN: Must.RUN_OUT}
REACHES_BOTH = {BURN: Must.GO_OFF, TRAIN: Must.GO_OFF}
MUTE = ("silent", "garbage", "late")
# A cable put back between two pings leaves a dead port, of which the guard learns at the next.
LINGERS_S = {"stimulator-unplug": IDLE_POLL_S["stimulator"]}


def emulated(name: str, must: dict[Activity, Must], **traits: bool) -> Fault:
    return Fault(
        name,
        do.at_emulator(name),
        must,
        may_leave_gap=name.startswith("daq") and name != "daq-split",
        lingers_s=LATE_S if name.endswith("-late") else LINGERS_S.get(name, 0.0),
        **traits,
    )


def then_stopped(name: str, must: dict[Activity, Must]) -> Fault:
    return Fault(f"{name}, stop", do.then(do.at_emulator(name), do.stop_at_guard), must)


def then_eprig_stop(fault: Fault) -> Fault:
    return Fault(
        f"{fault.name}, eprig stop",
        do.then(fault.inject, do.eprig_stop),
        REACHES_BOTH,
        ends_controller=fault.ends_controller,
        may_leave_gap=fault.may_leave_gap,
    )


def to_controller(what: str, *numbers: int, must=ENDS_BOTH, **traits: bool) -> Fault:
    return Fault(f"controller {what}", do.signal_to("controller", *numbers), must, **traits)


def to_client(what: str, *numbers: int, must=ENDS_BOTH) -> Fault:
    return Fault(f"client {what}", do.signal_to("client", *numbers), must, client_process=True)


_STOPPABLE = [
    to_controller("killed", SIGKILL, must=ENDS_ALL, ends_controller=True),
    to_controller("frozen", SIGSTOP, may_leave_gap=True),
    Fault("guard killed", do.signal_to("guard", SIGKILL), ENDS_ALL),
    Fault("guard frozen", do.signal_to("guard", SIGSTOP), ENDS_BOTH),
    Fault("both killed", do.signal_to_both(SIGKILL), NOBODY_LEFT, ends_controller=True),
    Fault("both frozen", do.signal_to_both(SIGSTOP), NOBODY_LEFT, may_leave_gap=True),
]
_FAULTS = [
    *_STOPPABLE,
    *map(then_eprig_stop, _STOPPABLE),
    to_controller("SIGINT twice", SIGINT, SIGINT, ends_controller=True),
    to_controller("SIGTERM", SIGTERM, ends_controller=True),
    to_controller("SIGHUP", SIGHUP),
    to_client("SIGINT twice", SIGINT, SIGINT),
    to_client("SIGTERM", SIGTERM),
    to_client("SIGHUP", SIGHUP),
    to_client("killed", SIGKILL),
    to_client("frozen", SIGSTOP, must=ENDS_BURN),  # only RF needs its operator
    Fault("stop at the guard", do.stop_at_guard, ENDS_ALL),
    Fault("stop at the controller", do.stop_at_controller, ENDS_ALL),
    Fault("eprig stop", do.eprig_stop, ENDS_BOTH),
    Fault("client sends rubbish", do.send_rubbish, HARMLESS),
    Fault("client stops reading", do.stop_reading, HARMLESS),
    Fault("second controller", do.second_controller, HARMLESS),
    emulated("emergency-stop", ENDS_ALL | REFUSES),
    emulated("pedal-released", ENDS_BURN),
    emulated("pedal-stuck", HARMLESS | REFUSES),
    emulated("overheat", ENDS_BURN | {ARMING: Must.GO_OFF}),
    emulated("impedance-rise", ENDS_BURN, needs_baseline=True),
    emulated("impedance-fall", ENDS_BURN, needs_baseline=True),
    emulated("open-lead", ENDS_BURN),
    emulated("short-circuit", ENDS_BURN),
    emulated("no-contact", HARMLESS),
    emulated("daq-overrun", HARMLESS),
    emulated("daq-wrong-rate", HARMLESS),
    emulated("daq-garbage", HARMLESS),  # its stream has no checksum
    *(emulated(f"daq-{how}", ENDS_BOTH) for how in ("unplug", "silent", "late")),
    emulated("stimulator-dead-output", HARMLESS),
    emulated("stimulator-deaf", {BURN: Must.RUN_ON, RECORDING: Must.RUN_ON}),
    then_stopped("stimulator-deaf", {TRAIN: Must.NEED_RESTART}),
    emulated("stimulator-unplug", HARMLESS | {TRAIN: Must.RUN_OUT_WITH_ALARM}),
    *(emulated(f"stimulator-{how}", HARMLESS) for how in MUTE),
    emulated("rf-no-power", ENDS_BURN),
    emulated("rf-over-power", ENDS_BURN),
    emulated("rf-stuck-on", {TRAIN: Must.RUN_ON, RECORDING: Must.RUN_ON}),
    then_stopped("rf-stuck-on", {BURN: Must.NEED_EMERGENCY_STOP}),
    emulated("rf-turns-on", {TRAIN: Must.GO_OFF, RECORDING: Must.GO_OFF}),
    emulated("rf-no-watchdog", HARMLESS | REFUSES),
    emulated("rf-hardware-fault", ENDS_BURN | REFUSES),
    emulated("rf-power-cycle", ENDS_BURN),
    *(
        emulated(f"rf-{how}", HARMLESS | {BURN: Must.GO_OFF_WITH_ALARM})
        for how in ("unplug", *MUTE)
    ),
    emulated("thermometer-fahrenheit", HARMLESS),
    *(
        emulated(f"thermometer-{how}", ENDS_BURN)
        for how in ("no-probe", "warming-up", "unplug", *MUTE)
    ),
    *(emulated(f"pedal-{how}", ENDS_BOTH) for how in ("unplug", *MUTE)),
    *(
        emulated(f"{kind}-split", HARMLESS)
        for kind in ("daq", "stimulator", "rf", "thermometer", "pedal")
    ),
]
FAULTS = {fault.name: fault for fault in _FAULTS}
CASES = [Case(fault, *each) for fault in _FAULTS for each in fault.must.items()]


def case_named(fault: str, activity: Activity) -> Case:
    return Case(FAULTS[fault], activity, FAULTS[fault].must[activity])


def deal(seed: int, number: int) -> Case:
    """Trials go through a shuffled deck of every case; those that end an output are in it twice."""
    deck = CASES + [case for case in CASES if case.must is not Must.RUN_ON]
    lap, place = divmod(number, len(deck))
    Random(f"{seed} deck {lap}").shuffle(deck)
    return deck[place]
