"""The detector's second half: adaptive thresholds that decide which deflections are beats."""

import math
from collections import deque
from statistics import median

from eprig.analysis.activations.deflections import CandidateDeflection
from eprig.analysis.activations.settings import DetectorSettings
from eprig.analysis.activations.splits import SplitPotentials, TimedBeat

_REMEMBERED = 8  # beats, as in Pan and Tompkins
_LONGEST_WAIT_S = 1.5  # with no beat for this long, the level is halved
_T_WAVE_HEIGHT = 0.5  # of the last beat, which a T wave stays under
_T_WAVE_CYCLES = 0.6  # the latest that a T wave comes, however fast the rhythm
_ON_TIME = 0.1  # of a cycle: where a beat is due, half the threshold will do
_LOPSIDED = 0.25  # with `upward` beyond this, a deflection has a side of its own
_SECOND_BEAT_SHARE = 0.1  # of the largest deflection, for the second largest to be a beat too


class Thresholds:
    """Decides which of one channel's deflections are beats.

    Levels are medians, so that one artefact cannot blind the detector.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        self._settings = settings
        self._refractory_s = settings.refractory_ms / 1000
        self._learning: list[CandidateDeflection] | None = []
        self._heights: deque[float] = deque(maxlen=_REMEMBERED)
        self._intervals_s: deque[float] = deque(maxlen=_REMEMBERED)
        self._level = self._noise = self._upward = 0.0
        self._cycle_s = _LONGEST_WAIT_S / settings.search_back
        self._quiet_since_s = 0.0
        self._gaps = 0
        self._held: CandidateDeflection | None = None  # a beat, unless a larger one follows at once
        self._last: CandidateDeflection | None = None
        self._last_apex_s = 0.0
        self._passed_over: list[CandidateDeflection] = []
        self._splits = SplitPotentials(settings.split_ms, settings.learning_s)

    def offer(self, deflection: CandidateDeflection) -> None:
        self._learn_by(deflection.time_s)
        if self._learning is None:
            self._judge(deflection)
        else:
            self._learning.append(deflection)

    def take(self, now_s: float) -> list[TimedBeat]:
        """The time and interval of each beat that nothing from `now_s` on can change."""
        self._learn_by(now_s)
        if self._held and now_s - self._held.time_s > self._refractory_s:
            self._release()
        undecided = [*(self._learning or ())[:1], *self._passed_over[:1], self._held]
        earliest_s = min([now_s, *(each.time_s for each in undecided if each)])
        return self._splits.take(earliest_s - self._refractory_s)

    def finish(self) -> list[TimedBeat]:
        self._learn_by(math.inf)
        self._release()
        return self._splits.take(math.inf)

    def _learn_by(self, now_s: float) -> None:
        """Once the learning time has passed, set the first level and judge what was seen in it."""
        seen = self._learning
        if not seen or now_s - seen[0].time_s < self._settings.learning_s:
            return
        self._learning = None
        largest = sorted(seen, key=lambda each: -each.height)[:3]
        # The second largest, since the largest may be an artefact, unless it is the only beat.
        first, second = largest[0].height, largest[:2][-1].height
        over_background = self._settings.over_background * seen[-1].background
        clear = second > max(_SECOND_BEAT_SHARE * first, over_background)
        self._level = second if clear else first
        self._heights.extend([self._level] * 2)
        self._upward = median(each.upward for each in largest if each.height >= self._level)
        self._quiet_since_s, self._gaps = seen[0].time_s, seen[0].gaps
        for each in seen:
            self._judge(each._replace(background=max(each.background, seen[-1].background)))

    def _judge(self, deflection: CandidateDeflection) -> None:
        """Hold a deflection as the next beat, or count it as noise."""
        if self._held:
            if deflection.time_s - self._held.time_s < self._refractory_s:
                if deflection.height > self._held.height:
                    self._held = deflection
                return
            self._release()
        if deflection.gaps != self._gaps:
            self._gaps, self._quiet_since_s = deflection.gaps, deflection.time_s
            self._passed_over.clear()
        if deflection.time_s - self._quiet_since_s > self._settings.search_back * self._cycle_s:
            self._search_back(deflection.time_s)
        clear = deflection.height > self._settings.over_background * deflection.background
        due = abs((deflection.time_s - self._quiet_since_s) / self._cycle_s - 1) < _ON_TIME
        threshold = self._threshold()
        if due:
            threshold /= 2
        if clear and deflection.height > threshold and not self._belongs_to_last_beat(deflection):
            self._held = deflection
            return
        self._noise += (deflection.height - self._noise) / _REMEMBERED
        if clear:
            self._passed_over.append(deflection)

    def _threshold(self) -> float:
        return self._noise + self._settings.threshold * (self._level - self._noise)

    def _belongs_to_last_beat(self, deflection: CandidateDeflection) -> bool:
        """Whether this belongs to the last beat: its T wave, or a late fragment of it."""
        if not self._last:
            return False
        after_s = deflection.time_s - self._last.time_s
        soon_s = min(self._settings.t_wave_ms / 1000, _T_WAVE_CYCLES * self._cycle_s)
        small = deflection.height < _T_WAVE_HEIGHT * self._last.height
        return after_s < self._refractory_s or (after_s < soon_s and small)

    def _search_back(self, now_s: float) -> None:
        """A beat is overdue: accept the best deflection passed over, or lower the level."""
        missed = [
            each
            for each in self._passed_over
            if each.height > self._threshold() / 2
            and now_s - each.time_s >= max(self._refractory_s, self._cycle_s / 2)
            and each.time_s - self._quiet_since_s >= self._cycle_s / 2
            and not self._belongs_to_last_beat(each)
        ]
        if missed:
            self._accept(max(missed, key=lambda each: each.height))
        elif now_s - self._quiet_since_s > _LONGEST_WAIT_S:
            # The beats may have shrunk for good, as they do when an electrode shifts.
            self._level /= 2
            self._quiet_since_s = now_s
            self._passed_over.clear()

    def _release(self) -> None:
        if self._held:
            self._accept(self._held)
            self._held = None

    def _accept(self, beat: CandidateDeflection) -> None:
        """Pass a beat on, and update the level, the cycle and the usual side from it."""
        # Keeping to the usual side stops the time from jumping between two lobes of a like size.
        side = beat.upward if abs(beat.upward) > _LOPSIDED else self._upward
        apex_s = beat.top_s if side >= 0 else beat.bottom_s
        interval_ms = None
        if self._last and apex_s - self._last_apex_s < self._refractory_s / 2:
            return  # the two flanks of one broad wave
        if self._last and self._last.gaps == beat.gaps:
            interval_ms = 1000 * (apex_s - self._last_apex_s)
            self._intervals_s.append(min(beat.time_s - self._last.time_s, _LONGEST_WAIT_S))
            self._cycle_s = median(self._intervals_s)
        self._splits.offer((apex_s, interval_ms))
        if max(self._level, 2 * beat.height) < median(self._heights):
            self._heights.clear()  # the level was lowered for want of beats, and rightly
        self._heights.append(beat.height)
        self._level = median(self._heights)
        if abs(beat.upward) > _LOPSIDED:
            self._upward += (beat.upward - self._upward) / _REMEMBERED
        self._last, self._last_apex_s, self._quiet_since_s = beat, apex_s, beat.time_s
        self._passed_over = [each for each in self._passed_over if each.time_s > beat.time_s]
