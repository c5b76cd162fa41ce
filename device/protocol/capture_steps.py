"""Steps that choose each train by whether the last one captured."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from eprig.device.protocol import trains
from eprig.device.protocol.pacing_steps import OVERHEAD_S, Pulsed
from eprig.device.protocol.step import DELAY_MS, Needs, Result, Stage, StandIns
from eprig.hal.errors import InputError
from eprig.hal.instruments import Train
from eprig.hal.settings import positive, within

MOST_LEVELS = 1000
DRIVE_ATTEMPTS = 2


def _levels(highest: float, lowest: float, step: float) -> list[float]:
    if lowest > highest:
        raise InputError("The search goes downward, so it must start above its end.")
    count = math.floor(round((highest - lowest) / step, 6)) + 1
    if count > MOST_LEVELS:
        raise InputError(f"The search has {count} levels; the limit is {MOST_LEVELS}.")
    return [round(highest - level * step, 6) for level in range(count)]


@dataclass(frozen=True, kw_only=True)
class Threshold(Pulsed):
    """Halves the range each time, which spares the heart most of a stepwise search."""

    do = "threshold"
    rate_hz: float = positive()
    from_ma: float = positive()
    step_ma: float = positive(0.05)
    pulses: int = within(5, 100, 8)

    gives: ClassVar[StandIns] = {"current_ma": (0.5, 0.1, 2.0)}

    def stand_ins(self) -> StandIns:
        typical, low, high = (
            min(max(current_ma, self.step_ma), self.from_ma)
            for current_ma in self.gives["current_ma"]
        )
        return {"current_ma": (typical, low, high)}

    def describe(self) -> str:
        currents = self.pulses_of(f"up to {self.from_ma:g}")
        return f"Find the threshold to {self.step_ma:g} mA at {self.rate_hz:g} Hz, {currents}"

    def needs(self) -> Needs:
        levels = self._currents_ma()
        ends = [self._train(levels[0]), self._train(levels[-1])]
        longest_s = (math.ceil(math.log2(len(levels))) + 1) * (ends[0].duration_s + OVERHEAD_S)
        return Needs(longest_s, True, ends, roles=["sync"], channel=self.channel)

    def run(self, stage: Stage) -> Result:
        levels = self._currents_ma()
        captures, fails, tried = -1, len(levels), 0
        while fails - captures > 1:
            verdict = stage.measure.capture(stage.pace(self._train(levels[tried])), self.channel)
            if verdict["captured"] is None:
                return {"current_ma": None, "reason": verdict["reason"]}
            stage.tell(f"{levels[tried]:g} mA: {'capture' if verdict['captured'] else 'none'}.")
            captures, fails = (tried, fails) if verdict["captured"] else (captures, tried)
            tried = (captures + fails) // 2
        if captures < 0:
            return {"current_ma": None, "reason": f"{self.from_ma:g} mA did not capture"}
        return {"current_ma": levels[captures], "reason": None}

    def summarise(self, result: Result) -> str:
        if result["current_ma"] is None:
            return f"No threshold: {result['reason']}."
        return f"Threshold {result['current_ma']:g} mA."

    def _currents_ma(self) -> list[float]:
        return _levels(self.from_ma, self.step_ma, self.step_ma)

    def _train(self, current_ma: float) -> Train:
        return self.train(trains.with_extras(1000 / self.rate_hz, self.pulses, []), current_ma)


@dataclass(frozen=True, kw_only=True)
class Decrement(Pulsed):
    """S1-S2 trains with an ever earlier S2, until it is not answered."""

    current_ma: float = positive()
    s1_ms: float = positive()
    s1_pulses: int = within(4, 100, 8)
    from_ms: float = positive()
    to_ms: float = positive(60.0)
    step_ms: float = positive(10.0)
    pause_s: float = within(0, 60, 2.0)

    @property
    def method(self) -> str:
        return (
            f"{self.s1_pulses} × S1 {self.s1_ms:g} ms, S2 from {self.from_ms:g} down to "
            f"{self.to_ms:g} ms by {self.step_ms:g}, {self.pulses_of(f'{self.current_ma:g}')}"
        )

    def needs(self) -> Needs:
        couplings = _levels(self.from_ms, self.to_ms, self.step_ms)
        ends = [self._train(couplings[0]), self._train(couplings[-1])]
        longest_s = (
            DRIVE_ATTEMPTS * len(couplings) * (ends[0].duration_s + OVERHEAD_S + self.pause_s)
        )
        return Needs(longest_s, True, ends, roles=["sync"], channel=self.channel)

    def beats(self, stage: Stage) -> Iterator[Result]:
        for s2_ms in _levels(self.from_ms, self.to_ms, self.step_ms):
            for _ in range(DRIVE_ATTEMPTS):
                stage.wait(self.pause_s)
                paced = stage.pace(self._train(s2_ms))
                beat = stage.measure.last_beat(paced, self.s1_pulses, self.channel)
                if beat["captured"] is not None:
                    break
            answer = f"{beat['delay_ms']:.1f} ms" if beat["captured"] else beat["reason"]
            stage.tell(f"S2 {s2_ms:g} ms: {answer}.")
            yield beat | {"s2_ms": s2_ms}
            if not beat["captured"]:
                return

    def _train(self, s2_ms: float) -> Train:
        return self.train(trains.with_extras(self.s1_ms, self.s1_pulses, [s2_ms]), self.current_ma)


@dataclass(frozen=True, kw_only=True)
class RefractoryPeriod(Decrement):
    do = "refractory_period"
    gives: ClassVar[StandIns] = {"erp_ms": (150.0, 70.0, 300.0)}

    def describe(self) -> str:
        return f"Find the refractory period: {self.method}"

    def run(self, stage: Stage) -> Result:
        """The longest coupling that is not answered, below one that is."""
        *answered, last = self.beats(stage)
        if last["captured"] is None:
            return {"erp_ms": None, "reason": last["reason"]}
        if last["captured"]:
            return {"erp_ms": None, "reason": f"even S2 at {last['s2_ms']:g} ms captured"}
        if not answered:
            return {"erp_ms": None, "reason": f"S2 at {self.from_ms:g} ms was already too early"}
        return {"erp_ms": last["s2_ms"], "reason": None}

    def summarise(self, result: Result) -> str:
        if result["erp_ms"] is None:
            return f"No refractory period: {result['reason']}."
        return f"Effective refractory period {result['erp_ms']:g} ms."


@dataclass(frozen=True, kw_only=True)
class Restitution(Decrement):
    do = "restitution"
    gives: ClassVar[StandIns] = {"longest_delay_ms": DELAY_MS}

    def describe(self) -> str:
        return f"Measure conduction restitution: {self.method}"

    def run(self, stage: Stage) -> Result:
        beats = list(self.beats(stage))
        curve = [{"s2_ms": b["s2_ms"], "delay_ms": b["delay_ms"]} for b in beats if b["captured"]]
        return {
            "curve": curve,
            "longest_delay_ms": max((point["delay_ms"] for point in curve), default=None),
            "reason": None if curve else beats[-1]["reason"],
        }

    def summarise(self, result: Result) -> str:
        if not (curve := result["curve"]):
            return f"No restitution curve: {result['reason']}."
        ends = (f"{p['delay_ms']:.1f} ms at S2 {p['s2_ms']:g} ms" for p in (curve[0], curve[-1]))
        return f"The delay goes from {' to '.join(ends)}."
