"""Steps that try to start fibrillation, and look whether they did."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from eprig.device.protocol import trains
from eprig.device.protocol.basic_steps import fall_short
from eprig.device.protocol.pacing_steps import OVERHEAD_S, OneTrain
from eprig.device.protocol.step import (
    DF_HZ,
    LONGEST_STEP_S,
    YES_OR_NO,
    Needs,
    Result,
    Stage,
    StandIns,
)
from eprig.device.protocol.trains import Onsets
from eprig.hal.settings import positive, within

MOST_RAMP_PAUSES = 5


@dataclass(frozen=True, kw_only=True)
class Induction(OneTrain):
    gives: ClassVar[StandIns] = {"fibrillating": YES_OR_NO, "df_hz": DF_HZ}
    watch_s: float = within(2, 60, 2.0)
    fibrillation_above_hz: float | None = within(1, 60, None)
    on_failure: Literal["fail", "continue", "ask"] = "continue"

    def looks(self, stage: Stage) -> Result:
        span = stage.watch(self.watch_s)
        return stage.measure.fibrillation(span, self.channel, self.fibrillation_above_hz)

    def conclude(self, stage: Stage, seen: Result) -> Result:
        if not seen["fibrillating"]:
            fall_short(stage, self.on_failure, self.summarise(seen))
        return seen

    def summarise(self, result: Result) -> str:
        if result["fibrillating"]:
            return f"Fibrillation, DF {result['df_hz']:.1f} Hz."
        if result["fibrillating"] is None:
            return f"The rhythm cannot be judged: {result['reason']}."
        if result.get("reason") and result["df_hz"]:
            return f"No fibrillation was seen: at {result['df_hz']:.1f} Hz, {result['reason']}."
        return "No fibrillation was seen."


@dataclass(frozen=True, kw_only=True)
class Burst(Induction):
    do = "burst"
    rate_hz: float = positive()
    duration_s: float = positive(high=LONGEST_STEP_S)
    attempts: int = within(1, 20, 1)

    def describe(self) -> str:
        tries = f", up to {self.attempts} times" if self.attempts > 1 else ""
        return f"Burst at {self.rate_hz:g} Hz for {self.duration_s:g} s, {self.pulses}{tries}"

    def onsets_ms(self) -> Onsets:
        return trains.fixed_rate(self.rate_hz, self.duration_s)

    def needs(self) -> Needs:
        longest_s = self.attempts * (self.duration_s + self.watch_s + OVERHEAD_S)
        return Needs(longest_s, True, [self.planned], channel=self.channel)

    def run(self, stage: Stage) -> Result:
        for attempt in range(1, self.attempts + 1):
            if attempt > 1:
                stage.tell(f"No fibrillation yet; burst {attempt} of {self.attempts}.")
            stage.pace(self.planned)
            seen = self.looks(stage)
            # A rhythm that cannot be seen is no reason for another burst.
            if seen["fibrillating"] is not False:
                break
        return self.conclude(stage, seen | {"attempts": attempt})


@dataclass(frozen=True, kw_only=True)
class Ramp(Induction):
    """Pacing hides the heart's own rhythm, so a suspicion is tested in a pause."""

    do = "ramp"
    gives: ClassVar[StandIns] = Induction.gives | {"cycle_ms": (120.0, 60.0, 300.0)}
    from_ms: float = positive()
    to_ms: float = positive()
    duration_s: float = positive(high=LONGEST_STEP_S)

    def describe(self) -> str:
        cycles = f"{self.from_ms:g} to {self.to_ms:g} ms"
        return f"Ramp from {cycles} over {self.duration_s:g} s, {self.pulses}, until fibrillation"

    def onsets_ms(self) -> Onsets:
        change_ms = self.to_ms - self.from_ms
        return trains.gliding(lambda done: self.from_ms + done * change_ms, self.duration_s)

    def needs(self) -> Needs:
        longest_s = self.duration_s + (MOST_RAMP_PAUSES + 1) * (self.watch_s + OVERHEAD_S)
        return Needs(longest_s, True, [self.planned], roles=["sync"], channel=self.channel)

    def run(self, stage: Stage) -> Result:
        whole, delivered = self.planned, 0

        def suspect(since: int) -> bool:
            return stage.measure.escapes_pacing(since, self.channel)

        for pause in range(MOST_RAMP_PAUSES + 1):
            rest = trains.from_pulse(whole, delivered)
            paced = stage.pace(rest, suspect if pause < MOST_RAMP_PAUSES else None)
            delivered += len(paced.stimuli)
            seen = self.looks(stage)
            finished = not paced.cut_short or delivered >= len(whole.onsets_ms)
            if finished or seen["fibrillating"] is not False:
                break
            stage.tell("Capture was lost without fibrillation; the ramp goes on.")
        last = whole.onsets_ms[:delivered][-2:]
        cycle_ms = last[1] - last[0] if len(last) == 2 else None
        return self.conclude(stage, seen | {"cycle_ms": cycle_ms})
