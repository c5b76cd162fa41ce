"""Steps that energise nothing."""

import time
from dataclasses import dataclass
from typing import ClassVar, Literal

from eprig.device.protocol.step import (
    DF_HZ,
    LONGEST_STEP_S,
    YES_OR_NO,
    Needs,
    RecordedStep,
    Result,
    Stage,
    StandIns,
    Step,
)
from eprig.hal.errors import EprigError, Stopped
from eprig.hal.settings import positive, within


@dataclass(frozen=True, kw_only=True)
class Record(RecordedStep):
    do = "record"
    gives: ClassVar[StandIns] = {"df_hz": DF_HZ, "df_variance_hz2": (1.0, 0.01, 10.0)}
    duration_s: float = positive(high=LONGEST_STEP_S)
    channel: str = ""

    def describe(self) -> str:
        return f"Record for {self.duration_s:g} s"

    def needs(self) -> Needs:
        return Needs(self.duration_s, recorded=True, channel=self.channel)

    def run(self, stage: Stage) -> Result:
        return stage.measure.df(stage.record(self.duration_s), self.channel)

    def summarise(self, result: Result) -> str:
        if result["df_hz"] is None:
            return f"No DF: {result['reason']}."
        return f"DF {result['df_hz']:.2f} Hz."


@dataclass(frozen=True, kw_only=True)
class Wait(Step):
    do = "wait"
    duration_s: float = within(0, LONGEST_STEP_S)

    def describe(self) -> str:
        return f"Wait {self.duration_s:g} s"

    def needs(self) -> Needs:
        return Needs(self.duration_s)

    def run(self, stage: Stage) -> Result:
        stage.wait(self.duration_s)
        return {}


@dataclass(frozen=True, kw_only=True)
class Epoch(Step):
    """Opens each round of a timed `repeat`. All count from the first, so no lateness adds up."""

    do = "epoch"
    loop: str
    number: int
    offset_s: float

    def describe(self) -> str:
        return f"Round {self.number}" + f", {self.offset_s:g} s after the first" * (self.number > 1)

    def needs(self) -> Needs:
        return Needs()

    def wait_s(self, marks: dict[str, float], now: float) -> float:
        if self.number == 1:
            marks[self.loop] = now
        return marks[self.loop] + self.offset_s - now

    def run(self, stage: Stage) -> Result:
        wait_s = self.wait_s(stage.marks, time.monotonic())
        stage.wait(wait_s)
        return {"late_s": round(max(-wait_s, 0.0), 3)}

    def summarise(self, result: Result) -> str:
        return f"It starts {result['late_s']:.1f} s late." if result["late_s"] else ""


@dataclass(frozen=True, kw_only=True)
class WaitUntil(Step):
    do = "wait_until"
    gives: ClassVar[StandIns] = {"met": YES_OR_NO}
    condition: str
    timeout_s: float = positive(high=LONGEST_STEP_S)
    on_timeout: Literal["fail", "continue", "ask"] = "fail"

    def describe(self) -> str:
        return f"Wait up to {self.timeout_s:g} s until {self.condition}"

    def needs(self) -> Needs:
        return Needs(self.timeout_s)

    def run(self, stage: Stage) -> Result:
        met = stage.wait(self.timeout_s, lambda: stage.holds(self.condition))
        if not met:
            missed = f"`{self.condition}` did not hold within {self.timeout_s:g} s."
            fall_short(stage, self.on_timeout, missed)
        return {"met": met}

    def summarise(self, result: Result) -> str:
        return "The condition holds." if result["met"] else "The time ran out."


@dataclass(frozen=True, kw_only=True)
class Prompt(Step):
    do = "prompt"
    text: str
    task: Literal["defibrillate"] | None = None

    def describe(self) -> str:
        return f"Ask the operator: {self.text}"

    def needs(self) -> Needs:
        return Needs(operator=True)

    def run(self, stage: Stage) -> Result:
        if not stage.ask(f"{self.text} Go on?", self.task):
            raise Stopped("The operator chose not to go on.")
        return {}


@dataclass(frozen=True, kw_only=True)
class Note(Step):
    do = "note"
    text: str

    def describe(self) -> str:
        return f"Note: {self.text}"

    def needs(self) -> Needs:
        return Needs()

    def run(self, stage: Stage) -> Result:
        stage.note(self.text)
        return {}


def fall_short(stage: Stage, choice: str, what: str) -> None:
    """What a step does when the heart did not do as hoped."""
    if choice == "fail":
        raise EprigError(what)
    if choice == "ask" and not stage.ask(f"{what} Go on all the same?"):
        raise Stopped("The operator chose not to go on.")
