"""Gathers each burn's readings from the events."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

READINGS = ("power_w", "impedance_ohm", "temperature_c")
MOST_KEPT = 50


@dataclass(frozen=True)
class Burn:
    """A row of `readings` is the seconds since the start, then READINGS; NaN where absent."""

    number: int
    start: int
    power_w: float
    duration_s: float
    readings: tuple[tuple[float, ...], ...] = ()
    ended: Mapping[str, Any] | None = None


def with_events(
    burns: list[Burn], events: Iterable[Mapping[str, Any]], rate_hz: float
) -> list[Burn]:
    burns = list(burns)
    for event in events:
        if event["kind"] == "rf_started":
            power_w, duration_s = number(event.get("power_w")), number(event.get("duration_s"))
            count = burns[-1].number if burns else 0
            burns.append(Burn(count + 1, event["sample"], power_w, duration_s))
        elif not burns or burns[-1].ended:
            continue
        elif event["kind"] == "rf_reading":
            at_s = (event["sample"] - burns[-1].start) / rate_hz
            row = (at_s, *(number(event.get(key)) for key in READINGS))
            burns[-1] = replace(burns[-1], readings=(*burns[-1].readings, row))
        elif event["kind"] == "rf_ended":
            burns[-1] = replace(burns[-1], ended=event)
    return burns[-MOST_KEPT:]


def number(value: object) -> float:
    return float(value) if isinstance(value, int | float) else math.nan
