"""Gathers each burn and its readings from the events, for the console and the report."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.hal.safety.limits import RfLimits

READINGS = ("power_w", "impedance_ohm", "temperature_c")


@dataclass(frozen=True)
class Burn:
    """A row of `readings` is the seconds since the start, then READINGS; NaN where absent."""

    number: int
    rate_hz: float
    started: Mapping[str, Any]
    readings: tuple[tuple[float, ...], ...] = ()
    ended: Mapping[str, Any] | None = None

    @property
    def start_s(self) -> float:
        return float(self.started["sample"] / self.rate_hz)

    @property
    def end_s(self) -> float:
        """Without `ended`, it is taken to have run for its planned time."""
        if self.ended:
            return float(self.ended["sample"] / self.rate_hz)
        return self.start_s + (number(self.started, "duration_s") or 0)

    @property
    def times_s(self) -> NDArray[np.float64]:
        return np.array([row[0] for row in self.readings], float)

    def series(self, key: str) -> NDArray[np.float64]:
        """One of READINGS, at `times_s`."""
        column = 1 + READINGS.index(key)
        return np.array([row[column] for row in self.readings], float)


def with_events(
    earlier: Sequence[Burn], events: Iterable[Mapping[str, Any]], rate_hz: float
) -> list[Burn]:
    burns = list(earlier)
    for event in events:
        if event["kind"] == "rf_started":
            burns.append(Burn(burns[-1].number + 1 if burns else 1, rate_hz, event))
        elif not burns or burns[-1].ended:
            continue
        elif event["kind"] == "rf_reading":
            at_s = (event["sample"] - burns[-1].started["sample"]) / rate_hz
            values = (number(event, key) for key in READINGS)
            row = (at_s, *(math.nan if value is None else value for value in values))
            burns[-1] = replace(burns[-1], readings=(*burns[-1].readings, row))
        elif event["kind"] == "rf_ended":
            burns[-1] = replace(burns[-1], ended=event)
    return burns


def number(event: Mapping[str, Any], key: str) -> float | None:
    value = event.get(key)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def impedance_floor_ohm(ohms: NDArray[np.float64], limits: RfLimits) -> float:
    """The lower limit throughout the burn: it follows from the first reading."""
    first_ohm = next(iter(ohms[ohms > 0].tolist()), 0.0)
    return max(first_ohm - limits.allowed_fall_ohm(first_ohm), limits.min_impedance_ohm)


def impedance_ceiling_ohm(ohms: NDArray[np.float64], limits: RfLimits) -> NDArray[np.float64]:
    """The limit as it stood at each reading: it follows the lowest one down."""
    risen_ohm = np.fmin.accumulate(ohms) + limits.max_impedance_rise_ohm
    return np.asarray(np.minimum(risen_ohm, limits.max_impedance_ohm))
