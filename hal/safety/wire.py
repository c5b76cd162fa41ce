"""The messages between the guard and the controller, as they go over their link.

Times are monotonic seconds, which both processes share.
"""

from typing import Literal, NotRequired, TypedDict

from eprig.hal.messages import ErrorReport

# A driver's name under `driver`, and its settings, as in the rig file.
InstrumentTable = dict[str, object]

GUARD_ENDING = "the end of the guard"  # who a stop is `by` when the guard itself is told to end


class Cause(TypedDict):
    """Why something was refused, ended or tripped: a `Finding`, as it is sent."""

    cause: str
    message: str
    remedy: str


class Inheritance(TypedDict):
    """What a guard takes over from the one before it, so that a restart forgives nothing."""

    trip: Cause | None
    unconfirmed: list[str]
    total_energy_j: float
    burn_ended_at: float | None


class GuardSetup(TypedDict):
    """The first message to a new guard."""

    instruments: dict[str, InstrumentTable]
    limits: dict[str, object]
    socket: str
    trace: NotRequired[str | None]
    farewell: NotRequired[str]  # the file for its `Farewell`
    inherited: NotRequired[Inheritance]


class BurnSettings(TypedDict):
    power_w: float
    duration_s: float


class TrainSettings(TypedDict):
    onsets_ms: list[float]
    current_ma: float
    width_ms: float
    biphasic: bool


class _Request(TypedDict):
    id: NotRequired[int]  # repeated in the reply


class Renew(_Request):
    command: Literal["renew"]
    sent_at: float


class Arm(_Request):
    """Holds either a burn or a train."""

    command: Literal["arm"]
    ticket: int
    wanted_at: float
    burn: NotRequired[BurnSettings]
    train: NotRequired[TrainSettings]


class Fire(_Request):
    command: Literal["fire"]
    ticket: int
    confirmed: bool


class Cancel(_Request):
    command: Literal["cancel"]
    ticket: int
    why: Cause


class Trip(_Request):
    command: Literal["trip"]
    why: Cause


class Reset(_Request):
    command: Literal["reset"]


class Stop(_Request):
    """The only request that the guard's own socket takes."""

    command: Literal["stop"]
    by: str


GuardRequest = Renew | Arm | Fire | Cancel | Trip | Reset | Stop


class StopReply(TypedDict):
    alarm: str | None
    unreachable: list[str]


class BurnDetails(TypedDict):
    """With a hand-operated generator, the power is only what was asked for."""

    power_w: float | None
    duration_s: float
    asked_power_w: NotRequired[float]
    hand_operated: NotRequired[bool]


class TrainDetails(TypedDict):
    pulses: int
    current_ma: float
    width_ms: float
    biphasic: bool
    fastest_rate_hz: float
    duration_s: float


class _Event(TypedDict):
    at: float


class _Armed(_Event):
    kind: Literal["armed"]
    ticket: int
    output: str


class BurnArmed(_Armed, BurnDetails): ...


class TrainArmed(_Armed, TrainDetails): ...


class BurnStarted(_Event, BurnDetails):
    kind: Literal["rf_started"]
    ticket: int


class TrainStarted(_Event, TrainDetails):
    kind: Literal["train_started"]
    ticket: int


class BurnReading(_Event):
    kind: Literal["rf_reading"]
    power_w: float | None
    impedance_ohm: float | None
    temperature_c: float | None


EndKind = Literal["disarmed", "rf_ended", "train_ended"]


class OutputEnded(_Event):
    """Of a hand-operated burn only `permitted_s` is known: for how long the relay allowed it."""

    kind: EndKind
    ticket: int
    outcome: str
    message: str
    remedy: str
    delivered_s: float | None
    confirmed_off: bool
    energy_j: NotRequired[float | None]
    hand_operated: NotRequired[bool]
    permitted_s: NotRequired[float]


class StopTaken(_Event):
    kind: Literal["stop"]
    by: str


class RuleApplied(_Event, Cause):
    kind: Literal["trip", "warning"]


class AlarmRaised(_Event):
    kind: Literal["alarm"]
    output: str
    message: str | None


GuardEvent = (
    BurnArmed
    | TrainArmed
    | BurnStarted
    | TrainStarted
    | BurnReading
    | OutputEnded
    | StopTaken
    | RuleApplied
    | AlarmRaised
)


class OutputStatus(TypedDict):
    """An output that is armed or on. Only RF has a power and an energy."""

    ticket: int
    on: bool
    waiting_for: str | None
    duration_s: float
    elapsed_s: float
    power_w: NotRequired[float | None]
    energy_j: NotRequired[float | None]
    hand_operated: NotRequired[bool]


class LatestReadings(TypedDict):
    power_w: float | None
    impedance_ohm: float | None
    temperature_c: float | None
    pedal_down: bool | None
    relay_closed: NotRequired[bool | None]


class GuardStatus(TypedDict):
    state: str
    trip: Cause | None
    alarm: str | None
    stopped_at: float
    outputs: dict[str, OutputStatus]
    readings: LatestReadings
    failures: dict[str, str | None]
    total_energy_j: float
    burn_ended_at: float | None


class GuardReport(TypedDict, total=False):
    """Each message from the guard. All but the notice of `slow` work hold status and events."""

    id: int | None
    status: GuardStatus
    events: list[GuardEvent]
    slow: bool
    identities: dict[str, dict[str, str]]  # in the first report
    error: ErrorReport
    alarm: str | None  # these two answer a stop
    unreachable: list[str]


class Farewell(TypedDict):
    """What an ending guard leaves on disk, since its controller may no longer be listening."""

    trip: Cause | None
    ended: list[OutputEnded]


NOTHING_INHERITED: Inheritance = {
    "trip": None,
    "unconfirmed": [],
    "total_energy_j": 0.0,
    "burn_ended_at": None,
}
