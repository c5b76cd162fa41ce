"""The detector's last step: a steady rhythm's split potentials count once."""

from collections import deque

TimedBeat = tuple[float, float | None]  # the time in s, and the interval before it in ms

_EARLY = 0.4  # of the cycle: under a half, so that a doubled rate is never folded
_ON_TIME = 0.1  # cycles that differ by less than this share are alike
_REMEMBERED = 12  # cycles
_LEAST_WHOLE = 2  # of the alike cycles must have had no split
_LONGEST_CYCLE_MS = 1000.0


class SplitPotentials:
    """Drops a deflection that closely follows a beat and leaves the next beat exactly on time.

    The cycle must be the usual one, and must lately have been seen whole. So a rhythm that is
    irregular, or that keeps alternating, loses nothing.
    """

    def __init__(self, within_ms: float, learning_s: float) -> None:
        self._within_ms = within_ms
        self._learning_s = learning_s
        self._opening: list[TimedBeat] | None = []
        self._cycles: deque[tuple[float, bool]] = deque(maxlen=_REMEMBERED)  # in ms, and if whole
        self._early: tuple[float, float] | None = None
        self._kept: list[TimedBeat] = []

    def offer(self, beat: TimedBeat) -> None:
        if self._opening and beat[0] - self._opening[0][0] > self._learning_s:
            self._learn()
        if self._opening is None:
            self._judge(beat)
        else:
            self._opening.append(beat)

    def take(self, now_s: float) -> list[TimedBeat]:
        """The beats that are settled, given that no other can still come before `now_s`."""
        if self._opening and now_s - self._opening[0][0] > self._learning_s:
            self._learn()
        if self._early and now_s - self._early[0] > _LONGEST_CYCLE_MS / 1000:
            self._keep_early()
        kept, self._kept = self._kept, []
        return kept

    def _learn(self) -> None:
        """Judge the opening beats twice, the first time only to learn their cycle."""
        opening, self._opening = self._opening or [], None
        for beat in opening:
            self._judge(beat)
        self._kept, self._early = [], None
        for beat in opening:
            self._judge(beat)

    def _judge(self, beat: TimedBeat) -> None:
        """Settle the early deflection that is waiting, then keep this beat or make it wait."""
        time_s, interval_ms = beat
        if self._early and interval_ms is not None:
            cycle_ms = self._early[1] + interval_ms
            if self._early[1] < _EARLY * cycle_ms and cycle_ms < _LONGEST_CYCLE_MS:
                if self._is_usual(cycle_ms):
                    beat = (time_s, cycle_ms)
                else:
                    self._kept.append(self._early)
                self._early = None
                self._kept.append(beat)
                self._cycles.append((cycle_ms, False))
                return
        self._keep_early()
        if interval_ms is not None and interval_ms < self._within_ms:
            self._early = (time_s, interval_ms)
            return
        self._kept.append(beat)
        if interval_ms is not None:
            self._cycles.append((interval_ms, True))

    def _keep_early(self) -> None:
        if self._early:
            self._kept.append(self._early)
            self._cycles.append((self._early[1], True))
            self._early = None

    def _is_usual(self, cycle_ms: float) -> bool:
        """Whether two thirds of the recent cycles are like this one, some of them unsplit."""
        alike = [whole for each, whole in self._cycles if abs(each / cycle_ms - 1) < _ON_TIME]
        return 3 * len(alike) >= 2 * len(self._cycles) and sum(alike) >= _LEAST_WHOLE
