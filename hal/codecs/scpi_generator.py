"""A train as the SCPI settings of a counted burst, on a Keysight 33500B or Agilent 33220A."""

import math
from dataclasses import dataclass

from eprig.hal.codecs.even_train import period_us
from eprig.hal.errors import InputError, Unable
from eprig.hal.instruments import Train

HIGH_IMPEDANCE = 9.9e37  # how `INF` reads back
MOST_V = 10.0
MOST_PULSES = 50_000
SHORTEST_PULSE_US = 20
LONGEST_PERIOD_S = 2000
# Before the levels, the load: left at 50 ohm, it doubles them.
SHAPE = {"OUTP:LOAD": "INF", "FUNC": "PULS", "FUNC:PULS:HOLD": "WIDT"}
# Before the burst, the source: left at IMM, bursts repeat for ever.
COUNTED = {"BURS:MODE": "TRIG", "TRIG:SOUR": "BUS", "BURS:STAT": "1"}


@dataclass(frozen=True)
class ScpiDialect:
    prefix: str  # of the model field of its identity
    period: str
    halt: tuple[str, ...]
    sync: dict[str, str]  # empty if the Sync output cannot follow each pulse
    least_v: float


MODELS = {
    "33500B": ScpiDialect(
        "335", "FUNC:PULS:PER", ("ABOR",), {"OUTP:SYNC": "1", "OUTP:SYNC:MODE": "CARR"}, 0.02
    ),
    # Its main output is also the sync, which must be large enough to be seen.
    "33220A": ScpiDialect("33220A", "PULS:PER", (), {}, 1.0),
}


@dataclass(frozen=True)
class CountedBurst:
    settings: dict[str, str]  # in the order in which they are sent
    duration_s: float


def plan(train: Train, high_v: float, model_name: str) -> CountedBurst:
    model = MODELS[model_name]
    period_s, width_s = period_us(train, model_name) / 1e6, round(train.width_ms / 1000, 6)
    if train.biphasic or train.current_ma < 0:
        raise Unable(
            f"The {model_name} rests at its low level, so its pulses are positive and monophasic.",
            "Leave `biphasic` out; to reverse the polarity, swap the leads.",
        )
    if not model.least_v <= high_v <= MOST_V:
        raise InputError(
            f"{train.current_ma:g} mA needs {high_v:g} V from the {model_name}, which is outside "
            f"{model.least_v:g} to {MOST_V:g} V.",
            "Change the current, or the isolator's range.",
        )
    if not SHORTEST_PULSE_US / 1e6 <= width_s <= period_s / 2:
        raise InputError(
            f"The {model_name} cannot give pulses of {train.width_ms:g} ms in this train.",
            f"Use at least {SHORTEST_PULSE_US / 1000:g} ms, and at most half the cycle.",
        )
    count = len(train.onsets_ms)
    if count > MOST_PULSES or period_s > LONGEST_PERIOD_S:
        raise InputError(
            f"The {model_name} cannot time so slow or so long a train.",
            f"Keep within {MOST_PULSES} pulses and a cycle of {LONGEST_PERIOD_S} s.",
        )
    pulse = {
        model.period: f"{period_s:.6f}",
        "FUNC:PULS:WIDT": f"{width_s:.6f}",
        "VOLT:HIGH": f"{high_v:.3f}",
        "VOLT:LOW": "0",
        "BURS:NCYC": str(count),
    }
    return CountedBurst(SHAPE | pulse | COUNTED | model.sync, (count - 1) * period_s + width_s)


def agrees(sent: str, found: str) -> bool:
    try:
        wanted = HIGH_IMPEDANCE if sent == "INF" else float(sent)
        return math.isclose(float(found), wanted, rel_tol=1e-6, abs_tol=1e-9)
    except ValueError:
        return found == sent
