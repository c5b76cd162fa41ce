"""What a step is, and what the controller offers it while it runs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from eprig.hal.instruments import Train
from eprig.hal.safety.state import Burn

if TYPE_CHECKING:
    from eprig.device.measure.metrics.ted import TedChannel

Result = dict[str, Any]
Span = tuple[int, int]  # samples, on the experiment's clock
# What a dry run tries in place of a measurement: a typical value, a low one and a high one.
StandIns = dict[str, tuple[Any, Any, Any]]

LONGEST_STEP_S = 86_400
DELAY_MS = (60.0, 30.0, 250.0)
DF_HZ = (8.0, 3.0, 15.0)
YES_OR_NO = (True, False, True)
LIVE: StandIns = {
    "df_hz": DF_HZ,
    "fibrillating": YES_OR_NO,
    "ted_ms": DELAY_MS,
    "captured_fraction": (1.0, 0.0, 1.0),
    "temperature_c": (37.0, 20.0, 70.0),
}


@dataclass(frozen=True)
class Needs:
    """The most that a step can ask of the rig, not counting waits for the operator."""

    duration_s: float = 0.0
    recorded: bool = False
    trains: Sequence[Train] = ()  # the hardest among them stand for all
    burns: Sequence[Burn] = ()
    roles: Sequence[str] = ()
    channel: str = ""
    operator: bool = False


@dataclass(frozen=True)
class Paced:
    """`stimuli` are the pulses seen on the sync channel; `span` includes the last one's answer."""

    span: Span
    stimuli: list[int]
    cut_short: bool


class Measurer(Protocol):
    """What a step may ask about the latest samples. A `channel` of "" is the usual one."""

    def ted(self, paced: Paced, channel: str) -> TedChannel: ...

    def capture(self, paced: Paced, channel: str) -> Result:
        """`captured` says whether a train captured one to one, or is None beside a `reason`."""

    def last_beat(self, paced: Paced, drive_pulses: int, channel: str) -> Result:
        """`captured`, `delay_ms` and `reason` of the extrastimulus that ends a train."""

    def df(self, span: Span, channel: str) -> Result:
        """`df_hz`, `df_variance_hz2` and `reason`, of what is unpaced in a span."""

    def fibrillation(self, span: Span, channel: str, above_hz: float | None) -> Result:
        """`fibrillating`, `df_hz` and `reason`."""

    def escapes_pacing(self, since: int, channel: str) -> bool:
        """Whether the heart has stopped following the train that began at that sample."""


class Stage(Protocol):
    """Any call that waits raises once the job is stopped, aborted or tripped."""

    marks: dict[str, float]  # for the steps of one run to keep times in

    @property
    def measure(self) -> Measurer: ...

    def perform(self, step: Step) -> Result:
        """Run another step as a part of this one, in a recording of its own."""

    def record(self, duration_s: float) -> Span: ...

    def pace(self, train: Train, until: Callable[[int], bool] | None = None) -> Paced:
        """`until` is given the sample at which the train began, and may end it early."""

    def burn(self, burn: Burn) -> Result: ...

    def watch(self, duration_s: float) -> Span:
        """Let samples arrive for a time."""

    def wait(self, timeout_s: float, until: Callable[[], bool] | None = None) -> bool: ...

    def holds(self, condition: str) -> bool: ...

    def ask(self, question: str, task: str | None = None) -> bool: ...

    def note(self, text: str) -> None: ...

    def tell(self, progress: str) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Step(ABC):
    do: ClassVar[str]
    gives: ClassVar[StandIns] = {}

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def needs(self) -> Needs: ...

    @abstractmethod
    def run(self, stage: Stage) -> Result: ...

    def stand_ins(self) -> StandIns:
        """`gives`, kept to what this step's own settings allow."""
        return self.gives

    def summarise(self, result: Result) -> str:
        return ""


@dataclass(frozen=True, kw_only=True)
class RecordedStep(Step):
    label: str = ""
