"""Each burn, from the log."""

import math
from dataclasses import dataclass, field

from eprig.device.store.experiment import Event
from eprig.tui.report.study import Study


@dataclass
class Burn:
    """Without `ended`, it is taken to have run for its planned time."""

    number: int
    started: Event
    start_s: float
    end_s: float
    readings: list[Event] = field(default_factory=list)
    ended: Event | None = None


def find_burns(study: Study) -> list[Burn]:
    burns: list[Burn] = []
    for event in study.events("rf_started", "rf_reading", "rf_ended"):
        time_s = study.time_s(event)
        if event["kind"] == "rf_started":
            end_s = time_s + (number(event, "duration_s") or 0)
            burns.append(Burn(len(burns) + 1, event, time_s, end_s))
        elif not burns or burns[-1].ended:
            continue
        elif event["kind"] == "rf_reading":
            burns[-1].readings.append(event)
        else:
            burns[-1].ended, burns[-1].end_s = event, time_s
    return burns


def number(event: Event, key: str) -> float | None:
    value = event.get(key)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None
