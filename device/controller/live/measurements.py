"""What protocols and live metrics ask of the ring, answered by `device/measure`."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace

from eprig.analysis.pacing.judging import MAY_WRAP
from eprig.analysis.signals.checks import Floats
from eprig.device.controller.acquisition.ring import Ring
from eprig.device.controller.live.stimulus_log import StimulusLog
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import RhythmOptions, TedOptions
from eprig.device.measure.earlier import EarlierResponses
from eprig.device.measure.metrics import df, rhythm, ted
from eprig.device.measure.metrics.ted import TedChannel
from eprig.device.measure.selection import Selection
from eprig.device.measure.signals import Signals
from eprig.device.protocol.step import Paced, Result, Span
from eprig.device.rig.rig_file import RigFile

LONGEST_S = 120  # of a longer span only the end is measured; the record holds all of it
SETTLING_BEATS = 2  # the first pulses may meet the heart's own beat
CAPTURED_SHARE = 0.8
ESCAPE_JUDGED_S = 3.0
NO_SYNC = "the rig has no sync channel"


class RingSignals(Signals):
    """The controller's latest samples, on the experiment's clock."""

    def __init__(self, ring: Ring, rate_hz: float, rig: RigFile, log: StimulusLog) -> None:
        channels = [Channel(n, each.name, each.unit) for n, each in enumerate(rig.channels, 1)]
        super().__init__("the rig", rate_hz, channels, [each.role for each in rig.channels])
        self.profile = rig.profile
        self._ring, self._log = ring, log

    @property
    def held(self) -> Span:
        return self._ring.oldest, self._ring.written

    def read(self, channels: Sequence[Channel], start: int, stop: int) -> Floats:
        return self._ring.columns(start, stop, [each.number - 1 for each in channels])

    def stimuli(self, sync: Channel, start: int, stop: int) -> list[int]:
        return self._log.between(start, stop)


class Measurements:
    """A channel is given by its name in the rig file, or as "" for the usual one."""

    def __init__(self, ring: Ring, rate_hz: float, rig: RigFile) -> None:
        self.ring = ring
        self.rate_hz = rate_hz
        self.stimuli = StimulusLog(ring, rate_hz, rig.index_of("sync"))
        self._signals = RingSignals(ring, rate_hz, rig, self.stimuli)
        self.profile = rig.profile
        self._rig = rig
        self.earlier = EarlierResponses()  # frozen at the first burn

    def channels(self, name: str = "") -> list[int]:
        """The named one; else far and near; else the first that is an electrode."""
        if name:
            return [self._rig.channel_index(name)]
        sides = [each.number - 1 for each in self._signals.having("far", "near")]
        others = (index for index in range(len(self._rig.channels)) if index != self.stimuli.sync)
        return sides or [next(others, 0)]

    def select(self, span: Span, indices: Sequence[int]) -> Selection:
        """Some channels over a span, or over as much of its end as is measured."""
        channels, sync = self._signals.channels, self.stimuli.sync
        start = max(span[0], span[1] - round(LONGEST_S * self.rate_hz), self.ring.oldest)
        return Selection(
            self._signals,
            tuple(channels[index] for index in indices),
            min(start, span[1]),
            span[1],
            None if sync is None else channels[sync],
        )

    def ted(self, paced: Paced, channel: str = "") -> TedChannel:
        selection = self.select(paced.span, self.channels(channel)[:1])
        if selection.sync is None:
            first = selection.channels[0]
            return TedChannel(name=first.name, number=first.number, reason=NO_SYNC)
        if len(paced.stimuli) > 1:
            first_onset, second_onset = paced.stimuli[:2]
            quiet = first_onset - math.ceil(ted.CYCLES_BEFORE * (second_onset - first_onset))
            is_whole = self.ring.oldest <= quiet < selection.start <= first_onset
            if is_whole and not self.stimuli.between(quiet, first_onset):
                selection = selection.during(quiet, selection.stop)
        return ted.measure(replace(selection, earlier=self.earlier), TedOptions()).channels[0]

    def df(self, span: Span, channel: str = "") -> Result:
        selection = self.select(span, self.channels(channel)[:1])
        median_hz, variance_hz2, reason = df.of_unpaced(selection)
        return {"df_hz": median_hz, "df_variance_hz2": variance_hz2, "reason": reason}

    def fibrillation(self, span: Span, channel: str, above_hz: float | None) -> Result:
        selection = self.select(span, self.channels(channel))
        return asdict(rhythm.verdict(selection, RhythmOptions(above_hz=above_hz)))

    def escapes_pacing(self, since: int, channel: str) -> bool:
        stop = self.ring.written
        start = max(since, stop - round(ESCAPE_JUDGED_S * self.rate_hz))
        return rhythm.escapes_pacing(self.select((start, stop), self.channels(channel)[:1]))

    def capture(self, paced: Paced, channel: str) -> Result:
        """Whether a train captured one to one; None if the signal cannot tell."""
        found = self.ted(paced, channel)
        beats = found.beats[SETTLING_BEATS:]
        if found.reason == MAY_WRAP:  # whichever stimulus it follows, each has a response
            return {"captured": True, "reason": None}
        doubts = [beat.reason for beat in beats if not beat.judged] if beats else [found.reason]
        if doubts:
            return {"captured": None, "reason": doubts[0]}
        share = sum(beat.captured for beat in beats) / len(beats)
        return {"captured": share >= CAPTURED_SHARE, "reason": None}

    def last_beat(self, paced: Paced, drive_pulses: int, channel: str) -> Result:
        """The response to an extrastimulus, which means something only after a captured drive."""
        found = self.ted(paced, channel)
        # The last drive beat's window is cut short by the extrastimulus, so the one before speaks.
        if len(found.beats) <= drive_pulses or not found.beats[drive_pulses - 2].captured:
            reason = "S1 did not capture" if found.captured_fraction is not None else found.reason
            return {"captured": None, "delay_ms": None, "reason": reason}
        beat = found.beats[-1]
        captured = beat.captured if beat.judged else None
        return {"captured": captured, "delay_ms": beat.delay_ms, "reason": beat.reason}
