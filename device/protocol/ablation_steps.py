"""Steps that deliver RF."""

from dataclasses import dataclass
from typing import ClassVar

from eprig.device.protocol.pacing_steps import Pace, doubt_about
from eprig.device.protocol.step import (
    DELAY_MS,
    LONGEST_STEP_S,
    YES_OR_NO,
    Needs,
    RecordedStep,
    Result,
    Stage,
    StandIns,
)
from eprig.hal.safety.state import Burn
from eprig.hal.settings import positive, within

ARMING_S = 1.0
CUT_SHORT_SHARE = 0.1  # of a burn, for a dry run to try one whose pedal is released


@dataclass(frozen=True, kw_only=True)
class Ablate(RecordedStep):
    do = "ablate"
    gives: ClassVar[StandIns] = {
        "delivered_s": (30.0, 1.0, 90.0),
        "energy_j": (900.0, 10.0, 3000.0),
    }
    power_w: float = positive()
    duration_s: float = positive()

    def stand_ins(self) -> StandIns:
        whole_s, cut_s = self.duration_s, self.duration_s * CUT_SHORT_SHARE
        return {
            "delivered_s": (whole_s, cut_s, whole_s),
            "energy_j": (self.power_w * whole_s, self.power_w * cut_s, self.power_w * whole_s),
        }

    def describe(self) -> str:
        return f"Ablate at {self.power_w:g} W for {self.duration_s:g} s"

    def needs(self) -> Needs:
        return Needs(self.duration_s + ARMING_S, True, burns=[Burn(self.power_w, self.duration_s)])

    def run(self, stage: Stage) -> Result:
        return stage.burn(Burn(self.power_w, self.duration_s))

    def summarise(self, result: Result) -> str:
        if "permitted_s" in result:
            return f"RF was permitted for {result['permitted_s']:.1f} s; its energy is unknown."
        return f"Delivered {result['energy_j']:.0f} J in {result['delivered_s']:.1f} s."


@dataclass(frozen=True, kw_only=True)
class AblateAndCheck(RecordedStep):
    do = "ablate_and_check"
    gives: ClassVar[StandIns] = {
        "ted_ms": DELAY_MS,
        "captured_fraction": (1.0, 0.0, 1.0),
        "ratio": (2.0, 1.0, 4.0),
        "burns": (1, 1, 3),
        "reached": YES_OR_NO,
    }
    power_w: float = positive()
    duration_s: float = positive()
    before_ms: float = positive()
    min_ratio: float = within(1, 10)  # the user's aim: no ratio tells a gap from block
    max_burns: int = within(1, 10)
    settle_s: float = within(0, LONGEST_STEP_S, 5.0)
    rate_hz: float = positive()
    current_ma: float = positive()
    pace_s: float = positive(10.0)
    width_ms: float = positive(2.0)
    biphasic: bool = False
    channel: str = ""

    def describe(self) -> str:
        return (
            f"Ablate at {self.power_w:g} W for {self.duration_s:g} s, up to {self.max_burns} "
            f"times, until TED is {self.min_ratio:g} × {self.before_ms:.1f} ms"
        )

    def needs(self) -> Needs:
        burn, check = (step.needs() for step in self._round(1))
        longest_s = self.max_burns * (burn.duration_s + self.settle_s + check.duration_s)
        burns = [*burn.burns] * self.max_burns
        return Needs(longest_s, True, check.trains, burns, ["sync"], self.channel)

    def run(self, stage: Stage) -> Result:
        for burns in range(1, self.max_burns + 1):
            ablate, pace = self._round(burns)
            stage.perform(ablate)
            stage.wait(self.settle_s)
            paced = stage.perform(pace)
            ratio = paced["ted_ms"] and paced["ted_ms"] / self.before_ms
            trusted = ratio and not doubt_about(paced)
            result = {
                "ted_ms": paced["ted_ms"],
                "captured_fraction": paced["captured_fraction"],
                "may_be_far_field": paced.get("may_be_far_field", False),
                "ratio": ratio,
                "burns": burns,
                "reached": ratio >= self.min_ratio if trusted else None,
                "reason": paced["reason"],
            }
            # With no TED to trust there is no evidence that more heat is needed.
            if result["reached"] is not False or burns == self.max_burns:
                break
            if not stage.ask(f"{self.summarise(result)} Burn again?"):
                break
        return result

    def summarise(self, result: Result) -> str:
        if result["ratio"] is None:
            return f"No TED after burn {result['burns']}: {result['reason']}."
        return (
            f"After burn {result['burns']} of at most {self.max_burns}, TED is "
            f"{result['ratio']:.2f} times what it was; the aim is {self.min_ratio:g}."
            f"{doubt_about(result)}"
        )

    def _round(self, number: int) -> tuple[Ablate, Pace]:
        label = f"{self.label or 'burn'} {number}"
        return Ablate(power_w=self.power_w, duration_s=self.duration_s, label=label), Pace(
            rate_hz=self.rate_hz,
            current_ma=self.current_ma,
            duration_s=self.pace_s,
            width_ms=self.width_ms,
            biphasic=self.biphasic,
            channel=self.channel,
            label=label,
        )
