"""The events of an experiment's log, as the controller writes them and its clients get them.

The manual's page on stored data says which details each kind has. A log that is read from disk
may be damaged, so its readers take nothing from here on trust.
"""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict

EventKind = Literal[
    "controller_started",
    "controller_ended",
    "command",
    "command_failed",
    "run_started",
    "run_held",
    "run_ended",
    "step_started",
    "step_ended",
    "paused",
    "resumed",
    "attached",
    "answer",
    "refused",
    "note",
    "recording_started",
    "recording_ended",
    "gap",
    "armed",
    "disarmed",
    "rf_started",
    "rf_reading",
    "rf_ended",
    "train_started",
    "train_ended",
    "stop",
    "trip",
    "reset",
    "alarm",
    "warning",
    "target",
    "target_cleared",
    "guidance",
    "subject_changed",
]


class JobDetails(TypedDict, total=False):
    """Of commands, runs and their steps."""

    name: str
    sha256: str
    parameters: Mapping[str, Any]
    step: Mapping[str, Any] | str  # a command's table, or the step that a record belongs to
    number: int
    do: str
    settings: Mapping[str, Any]
    result: Mapping[str, Any]
    message: str | None
    interrupted: bool


class EventDetails(JobDetails, total=False):
    """Every detail that an event may have, but for those of a target and of guidance."""

    job: int
    by: str
    # Of the controller.
    controller_id: str
    sleep_inhibited: bool
    limits: Mapping[str, Any]
    resumed: bool
    instruments: Mapping[str, Any]
    rig_text: str
    # Of answers, notes, warnings and trips.
    to: str
    text: str
    yes: bool
    in_person: bool
    cause: str
    remedy: str
    # Of records and gaps.
    record: str
    label: str
    first_sample: int
    samples: int
    # Of outputs.
    ticket: int
    output: str
    duration_s: float
    power_w: float | None
    impedance_ohm: float | None
    temperature_c: float | None
    pulses: int
    current_ma: float
    width_ms: float
    biphasic: bool
    fastest_rate_hz: float
    outcome: str
    delivered_s: float | None
    energy_j: float | None
    confirmed_off: bool
    # Of hand-operated outputs.
    hand_operated: bool
    permitted_s: float
    asked_power_w: float
    asked_current_ma: float
    asked_width_ms: float
    asked_rate_hz: float
    asked_biphasic: bool


class LoggedEvent(EventDetails):
    kind: EventKind
    sample: int
    time_s: float
    utc: str
