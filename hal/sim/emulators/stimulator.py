"""What the tank asks of an emulated stimulator, and a history of periodic pulses."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.emulator import TICK_HZ, Emulator

HISTORY_S = 60
ROUNDING_S = 1e-7  # an edge that falls on a tick belongs to that tick

Stimulus = tuple[NDArray[np.float64], NDArray[np.float64]]


class StimulatorEmulator(Emulator):
    stopped_at: float | None = None
    _was_playing = False

    @abstractmethod
    def stimulus(self, wiring: Any, start_s: float, ticks: int) -> Stimulus:
        """The mA in the pacing lead and the volts on the sync lead, given the driver's settings.

        `start_s` may be up to a minute ago.
        """

    @abstractmethod
    def playing(self, now: float) -> bool:
        """In mid-train, or holding a level."""

    def _note_stop(self, now: float) -> None:
        playing = self.playing(now)
        if self._was_playing and not playing:
            self.stopped_at = now
        self._was_playing = playing


@dataclass
class Pulses:
    """A run of equal, evenly spaced pulses.

    `stages` are the seconds and level of each part of a pulse; `rest` lies between pulses.
    """

    start_s: float
    end_s: float
    period_s: float
    stages: tuple[tuple[float, float], ...]
    rest: float = 0.0


class LevelHistory:
    """One connector's level against time. Pulses that overlap add."""

    def __init__(self) -> None:
        self._history: list[Pulses] = []

    def add(self, pulses: Pulses) -> Pulses:
        self._history = [old for old in self._history if old.end_s > pulses.start_s - HISTORY_S]
        self._history.append(pulses)
        return pulses

    def hold(self, level: float, now: float) -> None:
        if level:
            self.add(Pulses(now, math.inf, 1.0, (), level))

    def cut(self, now: float) -> None:
        for pulses in self._history:
            pulses.end_s = min(pulses.end_s, now)

    def is_live(self, now: float) -> bool:
        return any(now < pulses.end_s for pulses in self._history)

    def levels(self, start_s: float, ticks: int) -> NDArray[np.float64]:
        times_s = start_s + ROUNDING_S + np.arange(ticks) / TICK_HZ
        total = np.zeros(ticks)
        for pulses in self._history:
            if pulses.end_s > start_s:
                phases_s = (times_s - pulses.start_s) % pulses.period_s
                edges_s = np.cumsum([seconds for seconds, _ in pulses.stages])
                levels = np.array([*(level for _, level in pulses.stages), pulses.rest])
                within = (times_s >= pulses.start_s) & (times_s < pulses.end_s)
                total += within * levels[np.searchsorted(edges_s, phases_s, "right")]
        return total
