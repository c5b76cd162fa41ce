"""What one Pulse Pal output plays, firmware faults included. Times are in ticks."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from eprig.hal.sim.emulator import TICK_HZ

HISTORY_TICKS = 60 * TICK_HZ
TABLE_SIZE = 5000
ZERO = 32768
# The firmware's parameter numbers
BIPHASIC, CODE, SECOND_CODE, WIDTH, PHASE_GAP, SECOND_WIDTH, GAP = range(1, 8)
BURST, DURATION, DELAY, LINKED_TO_INPUT_1 = 8, 10, 11, 12
CUSTOM, ONSETS_MARK_BURSTS, LOOP, RESTING = range(14, 18)
AT_POWER_UP = dict.fromkeys(range(1, 18), 0) | {
    CODE: 49152,
    SECOND_CODE: 16384,
    WIDTH: 2,
    PHASE_GAP: 2,
    SECOND_WIDTH: 2,
    GAP: 20,
    DURATION: TICK_HZ,
    LINKED_TO_INPUT_1: 1,
    RESTING: ZERO,
}


class CustomTrain:
    """A custom train. Loading a shorter one leaves the older entries behind it."""

    def __init__(self) -> None:
        self.onsets = np.zeros(TABLE_SIZE + 1, np.int64)
        self.codes = np.zeros(TABLE_SIZE + 1, np.int64)
        self.count = 0


class Wave:
    """One train, as DAC codes against ticks since its start."""

    def __init__(
        self, parameters: dict[int, int], table: CustomTrain | None, endless: bool
    ) -> None:
        self._parameters = dict(parameters)
        self._pulse = parameters[WIDTH]
        if parameters[BIPHASIC]:
            self._pulse += parameters[PHASE_GAP] + parameters[SECOND_WIDTH]
        self._period: int | None = None
        self._stuck: tuple[int, int] | None = None  # from when, and at which code
        self.length: float = math.inf if endless else parameters[DURATION]
        if table is None or not table.count:
            self._plan_regular()
        elif parameters[ONSETS_MARK_BURSTS]:
            self._plan_bursts(table, endless)
        else:
            self._plan_custom(table, endless)

    def codes(self, ticks: NDArray[np.int64]) -> NDArray[np.int64]:
        parameters = self._parameters
        if self._period:
            ticks = np.where(ticks < 0, ticks, ticks % self._period)
        pulse = np.maximum(np.searchsorted(self._onsets, ticks, "right") - 1, 0)
        phase = ticks - self._onsets[pulse]
        second = (phase >= parameters[WIDTH] + parameters[PHASE_GAP]) & (phase < self._pulse)
        codes = np.where(second, self._second_codes[pulse], parameters[RESTING])
        codes = np.where((phase >= 0) & (phase < parameters[WIDTH]), self._codes[pulse], codes)
        if self._stuck:
            codes[ticks >= self._stuck[0]] = self._stuck[1]
        return codes

    def is_silent_from(self, tick: int) -> bool:
        return self._stuck is not None and tick >= self._stuck[0] and self._stuck[1] == ZERO

    def _plan_regular(self) -> None:
        parameters = self._parameters
        self._onsets = np.array([0])
        self._codes = np.array([parameters[CODE]])
        self._second_codes = np.array([parameters[SECOND_CODE]])
        if not parameters[WIDTH]:
            self._stuck = (0, parameters[CODE])
        elif parameters[GAP] or parameters[BIPHASIC]:
            self._period = self._pulse + parameters[GAP]

    def _plan_bursts(self, table: CustomTrain, endless: bool) -> None:
        """Each entry starts a burst of regular pulses. None begins that would reach its end."""
        parameters = self._parameters
        burst, starts = parameters[BURST], table.onsets[: table.count]
        self.length = int(starts[-1]) + burst
        if (overlaps := np.flatnonzero(np.diff(starts) <= burst)).size:
            starts = starts[: overlaps[0] + 1]  # it waits for an onset that has passed
            self.length, self._stuck = math.inf, (int(starts[-1]) + burst, parameters[RESTING])
        if parameters[LOOP] and not endless:
            self.length = min(self.length, parameters[DURATION])
        cycle = max(self._pulse + parameters[GAP], 1)
        offsets = np.arange(0, max(burst - parameters[WIDTH], 1), cycle)
        self._onsets = np.add.outer(starts, offsets).ravel()
        self._codes = np.repeat(table.codes[: len(starts)], len(offsets))
        self._second_codes = np.minimum(2 * ZERO - self._codes, 65535)

    def _plan_custom(self, table: CustomTrain, endless: bool) -> None:
        self._onsets = table.onsets[: table.count].copy()
        self._codes = table.codes[: table.count].copy()
        self._second_codes = np.minimum(2 * ZERO - self._codes, 65535)
        last = int(self._onsets[-1])
        # The firmware compares the last onset, too, with the entry that follows it.
        steps = np.diff(table.onsets[: table.count + 1])
        if self._parameters[BIPHASIC]:
            steps[-1] = -1
        self.length = last + (int(steps[-1]) if 0 < steps[-1] <= self._pulse else self._pulse)
        if (repeats := np.flatnonzero(steps == 0)).size:
            self._stuck = (int(self._onsets[repeats[0]]), int(self._codes[repeats[0]]))
            self.length = math.inf
        elif endless:
            self._period, self.length = int(self.length), math.inf


@dataclass(frozen=True)
class StartedWave:
    wave: Wave
    origin: int

    @property
    def end(self) -> float:
        return self.origin + self.wave.length


class OutputChannel:
    def __init__(self, tables: dict[int, CustomTrain]) -> None:
        self.parameters = dict(AT_POWER_UP)
        self.endless = False
        self._tables = tables
        self._playback: StartedWave | None = None
        self._triggered_at: int | None = None
        self._play_again = False
        self._frozen_at: int | None = None
        self._timeline: list[tuple[float, StartedWave | int]] = [(-math.inf, ZERO)]

    def trigger(self, tick: int) -> None:
        if self._playback:
            self._play_again = True
        else:
            self._triggered_at = tick
            self._begin(tick + 2)

    def abort(self, tick: int) -> None:
        if self._triggered_at == tick - 1:
            return
        again = self._play_again
        self.hold(tick, self.parameters[RESTING])
        if again:
            self._begin(tick + 1)

    def hold(self, tick: int, code: int) -> None:
        self._playback, self._play_again = None, False
        self._from(tick, code)

    def advance(self, tick: int) -> None:
        while self._frozen_at is None and self._playback and self._playback.end <= tick:
            end, self._playback = int(self._playback.end), None
            if self._play_again:
                self._play_again = False
                self._begin(end + 1)

    def freeze(self, tick: int) -> None:
        if self._frozen_at is None:
            self.advance(tick)
            self._frozen_at = tick
            self._from(tick, int(self.codes(tick, 1)[0]))

    def thaw(self, tick: int) -> None:
        if self._frozen_at is not None and self._playback:
            origin = self._playback.origin + tick - self._frozen_at
            self._play(tick, StartedWave(self._playback.wave, origin))
        self._frozen_at = None

    def is_live(self, tick: int) -> bool:
        """In mid-train, or holding a voltage."""
        playback = self._playback
        if playback and (tick < playback.end or self._play_again or self._frozen_at is not None):
            return not playback.wave.is_silent_from(tick - playback.origin)
        return self._timeline[-1][1] != ZERO

    def codes(self, first: int, count: int) -> NDArray[np.int64]:
        codes = np.empty(count, np.int64)
        current = max(bisect_right(self._timeline, first, key=itemgetter(0)) - 1, 0)
        for begins, source in self._timeline[current:]:
            if begins >= first + count:
                break
            skip = int(max(begins - first, 0))
            if isinstance(source, StartedWave):
                codes[skip:] = source.wave.codes(np.arange(skip, count) + first - source.origin)
            else:
                codes[skip:] = source
        return codes

    def _begin(self, tick: int) -> None:
        wave = Wave(self.parameters, self._tables.get(self.parameters[CUSTOM]), self.endless)
        self._play(tick, StartedWave(wave, tick + self.parameters[DELAY]))

    def _play(self, tick: int, playback: StartedWave) -> None:
        self._playback = playback
        self._from(tick, playback)
        if playback.end < math.inf:
            self._timeline.append((playback.end, self.parameters[RESTING]))

    def _from(self, tick: int, source: StartedWave | int) -> None:
        timeline = self._timeline
        del timeline[bisect_left(timeline, tick, key=itemgetter(0)) :]
        if timeline[-1][1] != source:
            timeline.append((tick, source))
        while len(timeline) > 2 and timeline[2][0] < tick - HISTORY_TICKS:
            del timeline[1]
