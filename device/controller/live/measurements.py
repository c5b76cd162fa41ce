"""The analysis functions, applied to spans of the ring."""

from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from eprig.analysis import DfResult, TedResult, dominant_frequency, stimulus_delay
from eprig.analysis.frequency.rhythm import follows_pacing, judge_rhythm
from eprig.device.controller.acquisition.ring import Ring
from eprig.device.controller.live.stimulus_log import StimulusLog
from eprig.device.protocol.step import Paced, Result, Span
from eprig.device.rig.rig_file import RigFile

LONGEST_S = 120  # of a longer span only the end is measured; the record holds all of it
SETTLING_BEATS = 2  # the first pulses may meet the heart's own beat
CAPTURED_SHARE = 0.8
PACED = "the heart is being paced"
NO_SYNC = "the rig has no sync channel"


class Measurements:
    def __init__(self, ring: Ring, rate_hz: float, rig: RigFile) -> None:
        self.ring = ring
        self.rate_hz = rate_hz
        self.stimuli = StimulusLog(ring, rate_hz, rig.index_of("sync"))
        self._rig = rig

    def channels(self, name: str = "") -> list[int]:
        """The named one; else far and near; else the first that is an electrode."""
        if name:
            return [self._rig.channel_index(name)]
        sides = [index for index in map(self._rig.index_of, ("far", "near")) if index is not None]
        others = (index for index in range(len(self._rig.channels)) if index != self.stimuli.sync)
        return sides or [next(others, 0)]

    def ted(self, paced: Paced, channel: str = "") -> TedResult:
        if self.stimuli.sync is None:
            return TedResult((), None, None, NO_SYNC)
        start, signal = self._signal(paced.span, self.channels(channel)[0])
        onsets = [onset - start for onset in paced.stimuli if 0 <= onset - start < signal.size]
        return stimulus_delay(signal, onsets, self.rate_hz)

    def df(self, span: Span, channel: str = "") -> Result:
        df = DfResult(())
        if not (paced := bool(self.stimuli.between(*span))):
            df = dominant_frequency(self._signal(span, self.channels(channel)[0])[1], self.rate_hz)
        reason = PACED if paced else df.reason
        return {"df_hz": df.median_hz, "df_variance_hz2": df.variance_hz2, "reason": reason}

    def fibrillation(self, span: Span, channel: str, above_hz: float | None) -> Result:
        """One side of a lesion may fibrillate while the other follows more slowly."""
        rhythms = [
            judge_rhythm(
                self._signal(span, index)[1],
                self.rate_hz,
                lead="ecg" if self._rig.channels[index].role == "ecg" else "electrogram",
                above_hz=above_hz,
            )
            for index in self.channels(channel)
        ]
        return asdict(max(rhythms, key=lambda r: (r.fibrillating is not None, r.df_hz or 0)))

    def escapes_pacing(self, since: int, channel: str) -> bool:
        stop = self.ring.written
        start = max(since, stop - round(3 * self.rate_hz))
        onsets = np.array(self.stimuli.between(start, stop), np.intp) - start
        signal = self.ring.values(start, stop, self.channels(channel)[0])
        return follows_pacing(signal, onsets, self.rate_hz) is False

    def capture(self, paced: Paced, channel: str) -> Result:
        """Whether a train captured one to one; None if the signal cannot tell."""
        ted = self.ted(paced, channel)
        beats = ted.beats[SETTLING_BEATS:]
        doubts = [beat.reason for beat in beats if not beat.judged] if beats else [ted.reason]
        if doubts:
            return {"captured": None, "reason": doubts[0]}
        share = sum(beat.captured for beat in beats) / len(beats)
        return {"captured": share >= CAPTURED_SHARE, "reason": None}

    def last_beat(self, paced: Paced, drive_pulses: int, channel: str) -> Result:
        """The answer to an extrastimulus, which means something only after a captured drive."""
        ted = self.ted(paced, channel)
        # The last drive beat's window is cut short by the extrastimulus, so the one before speaks.
        if len(ted.beats) <= drive_pulses or not ted.beats[drive_pulses - 2].captured:
            reason = "S1 did not capture" if ted.captured_fraction is not None else ted.reason
            return {"captured": None, "delay_ms": None, "reason": reason}
        beat = ted.beats[-1]
        captured = beat.captured if beat.judged else None
        return {"captured": captured, "delay_ms": beat.delay_ms, "reason": beat.reason}

    def _signal(self, span: Span, channel: int) -> tuple[int, NDArray[np.float64]]:
        start = max(span[0], span[1] - round(LONGEST_S * self.rate_hz), self.ring.oldest)
        return start, self.ring.values(start, span[1], channel)
