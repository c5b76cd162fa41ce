"""The controller's reply to each request, as it goes over the socket.

Released keys stay for ever. A `sample` is on the experiment's sample clock.
"""

from typing import Any, Literal, NotRequired, TypedDict

from eprig.device.store.events import LoggedEvent
from eprig.hal.messages import ErrorReport
from eprig.hal.safety.wire import LatestReadings, OutputStatus

# Which keys these hold depends on the step; the manual's page on protocols lists them.
StepResult = dict[str, Any]


class Done(TypedDict):
    """The reply of a request that has nothing to tell."""


class ChannelDescription(TypedDict):
    name: str
    unit: str
    role: str
    full_scale: float
    region: str
    position_mm: list[float] | None


class TorsoSize(TypedDict):
    radius_mm: float
    height_mm: float


class OperationSettings(TypedDict):
    allow_yes: bool
    unattended: bool


class RigDescription(TypedDict):
    """What stays the same while one controller runs."""

    api_version: int
    controller_id: str
    name: str
    text: str
    simulated: bool
    replay: str | None
    experiment: str
    rate_hz: float
    history_samples: int
    channels: list[ChannelDescription]
    torso: TorsoSize | None
    limits: dict[str, Any]  # the rig file's [limits], with every default filled in
    operation: OperationSettings


class StepProgress(TypedDict):
    number: int
    do: str
    text: str
    longest_s: float
    of: int
    elapsed_s: float


class OpenQuestion(TypedDict):
    id: int
    kind: Literal["confirm", "prompt"]
    text: str
    settings: dict[str, float | None] | None  # those that a confirmation freezes


JobState = Literal["running", "holding", "paused", "done", "aborted", "failed"]


class JobReport(TypedDict):
    """A command or a protocol run. Only `follow` gives the last four."""

    id: int
    name: str
    is_run: bool
    has_outputs: bool
    energised: bool
    state: JobState
    revision: int
    owner: str
    attended: bool
    yours: bool
    pausing: bool
    holding: str | None
    step: StepProgress | None
    question: OpenQuestion | None
    failure: ErrorReport | None
    lines: NotRequired[list[str]]
    told: NotRequired[int]
    results: NotRequired[list[StepResult] | None]
    recordings: NotRequired[list[str]]


class ProcessIds(TypedDict):
    controller: int
    guard: int
    simulator: int | None


class RecordingProgress(TypedDict):
    path: str
    label: str
    elapsed_s: float
    synced_samples: int


class PcReport(TypedDict):
    on_mains: bool
    battery_draining: bool
    battery_percent: float | None
    battery_left_s: float | None
    disk_free_mb: float | None
    sleep_inhibited: bool


class LiveTed(TypedDict):
    ted_ms: float | None
    captured_fraction: float | None
    ted_reason: str | None
    ted_pattern: NotRequired[str | None]  # of conduction; an older controller gives none


class LiveDf(TypedDict):
    df_hz: float | None
    fibrillating: bool | None
    df_reason: str | None


class LiveValues(LiveTed, LiveDf): ...


class RigStatus(TypedDict):
    state: str
    trip: str | None
    trip_message: str | None
    trip_remedy: str | None
    alarm: str | None
    pids: ProcessIds
    rig: str
    simulated: bool
    replay: str | None
    experiment: str
    sample: int
    time_s: float
    lost_samples: int
    shed_segments: int
    recording: str | None
    recordings: list[RecordingProgress]
    outputs: dict[str, OutputStatus]
    readings: LatestReadings
    failures: dict[str, str | None]
    pc: PcReport
    warnings: list[str]
    metrics: LiveValues
    jobs: list[JobReport]
    events: int


class Ready(TypedDict):
    """What a starting controller prints, in place of a reply."""

    pid: int
    experiment: str
    simulated: bool
    warnings: list[str]


class ResetReply(TypedDict):
    cleared: str | None


class ShutdownReply(TypedDict):
    pids: ProcessIds
    experiment: str


class EndingReply(TypedDict):
    closed: bool
    losses: list[str]


class NoteReply(TypedDict):
    waiting: str | None  # why it is not on disk yet


class SubjectReply(TypedDict):
    subject: dict[str, str]


class EventsReply(TypedDict):
    events: list[LoggedEvent]
    count: int


class LiveBeat(TypedDict):
    sample: int
    delay_ms: float | None
    captured: bool | None
    reason: str | None


class LiveSegment(TypedDict):
    sample: int
    df_hz: dict[str, float | None]
    reasons: dict[str, str | None]


class LiveActivations(TypedDict):
    samples: list[int]
    intervals_ms: list[float | None]


class MetricsHistory(TypedDict):
    revision: int
    beats: list[LiveBeat]
    segments: list[LiveSegment]
    activations: NotRequired[dict[str, LiveActivations]]


# Little-endian float32. The controller holds them as they are, and sends them as base64.
Values = str | memoryview


class SamplesReply(TypedDict):
    shape: list[int]
    values: Values
    stimuli: list[int]
    sample: int


class OutlineReply(TypedDict):
    """`run` is None, and the rest absent, on a rig whose ring is long enough without one."""

    run: int | None
    oldest: NotRequired[int]
    values: NotRequired[Values]


class SpectrumReply(TypedDict):
    frequencies_hz: list[float]
    power: list[float]
    df_hz: float | None
    reason: str | None


class BeatSummary(TypedDict):
    beat_s: float
    start_s: float
    end_s: float
    baseline: str
    averaged: int
    cycle_ms: float | None
    pacing_rate_hz: float | None
    dropped: dict[str, str]


class DipoleFit(TypedDict):
    """Each value is None where the fit failed."""

    position_mm: list[float] | None
    moment_ma_mm: list[float] | None
    size_ma_mm: float | None
    chi2: float | None
    rnmse: float | None
    step_mm: float | None
    uncertainty_mm: float | None


class TimedDipole(DipoleFit):
    time_s: float
    reason: str | None


class SuggestedExit(TypedDict):
    index: int | None
    time_s: float | None
    why: str


class DipolesReply(BeatSummary):
    dipoles: list[TimedDipole]
    exit: SuggestedExit


class StoredTarget(BeatSummary, DipoleFit):
    at_s: float
    time_s: float  # the same; in the log, that key is the event's own
    why: str
    by: str
    record: str | None
    suggested: bool


class TargetReply(TypedDict):
    target: StoredTarget | None


class GuidanceReading(TypedDict):
    """The way from one paced beat to the target. All is None beside a `reason`."""

    sample: int
    position_mm: list[float] | None
    moment_ma_mm: list[float] | None
    offset_mm: list[float] | None
    distance_mm: float | None
    direction: str | None
    angle_deg: float | None
    uncertainty_mm: float | None
    rnmse: float | None
    mismatch: float | None
    apart_mm: float | None
    warning: str | None
    reason: str | None


class GuidanceReply(TargetReply):
    revision: int
    readings: list[GuidanceReading]


def results_of(job: JobReport) -> list[StepResult]:
    """Each step's result, once the job has been followed to its end."""
    return job.get("results") or []
