"""Steps that deliver a planned train."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from eprig.device.protocol import trains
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
from eprig.device.protocol.trains import Onsets
from eprig.hal.instruments import Train
from eprig.hal.settings import positive, within

OVERHEAD_S = 0.6  # uploading a train, and waiting for the answer to its last pulse
DOUBTFUL_SHARE = 0.6  # the heart's own rhythm at half the pacing rate looks like 2:1 capture


def doubt_about(result: Result) -> str:
    """A sentence to follow a TED that may not be one."""
    if result["captured_fraction"] <= DOUBTFUL_SHARE:
        return (
            " With so little capture, the heart's own beats can pass for answers: try more current."
        )
    if result.get("may_be_far_field"):
        return " The deflection that is timed may be a far field."
    return ""


@dataclass(frozen=True, kw_only=True)
class Pulsed(RecordedStep):
    width_ms: float = positive(2.0)
    biphasic: bool = False
    channel: str = ""

    def train(self, onsets_ms: Onsets, current_ma: float) -> Train:
        return Train(onsets_ms, current_ma, self.width_ms, biphasic=self.biphasic)

    def pulses_of(self, current: str) -> str:
        return f"{current} mA × {self.width_ms:g} ms{' biphasic' if self.biphasic else ''}"


@dataclass(frozen=True, kw_only=True)
class OneTrain(Pulsed):
    gives: ClassVar[StandIns] = {"ted_ms": DELAY_MS, "captured_fraction": (1.0, 0.0, 1.0)}
    current_ma: float = positive()

    @abstractmethod
    def onsets_ms(self) -> Onsets: ...

    @property
    def planned(self) -> Train:
        return self.train(self.onsets_ms(), self.current_ma)

    @property
    def pulses(self) -> str:
        return self.pulses_of(f"{self.current_ma:g}")

    def needs(self) -> Needs:
        train = self.planned
        return Needs(train.duration_s + OVERHEAD_S, True, [train], channel=self.channel)

    def run(self, stage: Stage) -> Result:
        paced = stage.pace(self.planned)
        ted = stage.measure.ted(paced, self.channel)
        return {
            "pulses_seen": len(paced.stimuli),
            "ted_ms": ted.median_ms,
            "captured_fraction": ted.captured_fraction,
            "pattern": ted.pattern,
            "may_be_far_field": ted.may_be_far_field,
            "reason": ted.reason,
        }

    def summarise(self, result: Result) -> str:
        if result["ted_ms"] is None:
            return f"No TED: {result['reason']}."
        words = f"TED {result['ted_ms']:.1f} ms, {result['captured_fraction']:.0%} captured"
        if result.get("pattern") not in (None, "1:1", "intermittent"):
            words += f", {result['pattern']}"
        return f"{words}.{doubt_about(result)}"


@dataclass(frozen=True, kw_only=True)
class Pace(OneTrain):
    do = "pace"
    rate_hz: float = positive()
    duration_s: float = positive(high=LONGEST_STEP_S)

    def describe(self) -> str:
        return f"Pace at {self.rate_hz:g} Hz for {self.duration_s:g} s, {self.pulses}"

    def onsets_ms(self) -> Onsets:
        return trains.fixed_rate(self.rate_hz, self.duration_s)


@dataclass(frozen=True, kw_only=True)
class FrequencySweep(OneTrain):
    do = "frequency_sweep"
    from_hz: float = positive()
    to_hz: float = positive()
    duration_s: float = positive(high=LONGEST_STEP_S)

    def describe(self) -> str:
        rates = f"{self.from_hz:g} to {self.to_hz:g} Hz"
        return f"Sweep from {rates} over {self.duration_s:g} s, {self.pulses}"

    def onsets_ms(self) -> Onsets:
        rise_hz = self.to_hz - self.from_hz
        return trains.gliding(lambda done: 1000 / (self.from_hz + done * rise_hz), self.duration_s)


@dataclass(frozen=True, kw_only=True)
class Extrastimulus(OneTrain):
    do = "s1s2"
    gives: ClassVar[StandIns] = {"captured": YES_OR_NO, "delay_ms": DELAY_MS}
    s1_ms: float = positive()
    s1_pulses: int = within(4, 100, 8)
    s2_ms: float = positive()
    s3_ms: float | None = positive(None)

    def describe(self) -> str:
        extras = f"S2 {self.s2_ms:g} ms" + (f", S3 {self.s3_ms:g} ms" if self.s3_ms else "")
        return f"Pace {self.s1_pulses} × S1 {self.s1_ms:g} ms, {extras}, {self.pulses}"

    def onsets_ms(self) -> Onsets:
        extras = [self.s2_ms, self.s3_ms] if self.s3_ms else [self.s2_ms]
        return trains.with_extras(self.s1_ms, self.s1_pulses, extras)

    def run(self, stage: Stage) -> Result:
        """The result is that of the last extrastimulus."""
        return stage.measure.last_beat(stage.pace(self.planned), self.s1_pulses, self.channel)

    def summarise(self, result: Result) -> str:
        if result["captured"]:
            return f"Captured, after {result['delay_ms']:.1f} ms."
        verdict = "Not judged" if result["captured"] is None else "Not captured"
        return f"{verdict}: {result['reason']}."
