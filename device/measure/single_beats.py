"""A few paced beats as they were recorded, with what TED made of each."""

import math
from dataclasses import dataclass

import numpy as np

from eprig.analysis.pacing.components import Component
from eprig.analysis.signals.checks import Floats
from eprig.device.measure.metrics.ted import LONGEST_WINDOW_S, TedChannel
from eprig.device.measure.selection import Selection

_LEAD_IN_SHARE = 0.08  # of what is shown, before the stimulus
_PAST_DELAY = 1.2  # how far a beat is shown, if its delay is longer than the cycle
_ARTEFACT_MS = 4.0


@dataclass(frozen=True, eq=False)
class SingleBeat:
    """Times count from the beat's own stimulus."""

    number: int
    times_ms: Floats
    signal_mv: Floats
    stimuli_ms: tuple[float, ...]
    blank_ms: float
    delay_ms: float | None
    reason: str | None
    untimed: tuple[Component, ...]

    @property
    def timed_mv(self) -> float:
        return float(np.interp(self.delay_ms or 0.0, self.times_ms, self.signal_mv))

    @property
    def range_mv(self) -> tuple[float, float] | None:
        """Of the signal, apart from the stimuli themselves."""
        shown = ~np.isnan(self.signal_mv)
        for stimulus_ms in self.stimuli_ms:
            shown &= np.abs(self.times_ms - stimulus_ms) > _ARTEFACT_MS
        values = self.signal_mv[shown]
        return (float(values.min()), float(values.max())) if values.size else None


def single_beats(selection: Selection, result: TedChannel, count: int) -> list[SingleBeat]:
    """The beats most worth checking, in order: a typical one, a failure, and the extremes."""
    timed = sorted((b.delay_ms, i) for i, b in enumerate(result.beats) if b.delay_ms is not None)
    failed = [index for index, beat in enumerate(result.beats) if beat.delay_ms is None]
    wanted = [index for _, index in timed[len(timed) // 2 :][:1]]
    wanted += failed[len(failed) // 2 :][:1]
    wanted += [index for _, index in (*timed[-1:], *timed[:1])]
    wanted += [*failed[:1], *failed[-1:]]
    chosen = list(dict.fromkeys(wanted))[:count]
    return [_single_beat(selection, result, index) for index in sorted(chosen)]


def _single_beat(selection: Selection, result: TedChannel, index: int) -> SingleBeat:
    beat, rate_hz = result.beats[index], selection.rate_hz
    cycle_s = 1 / beat.pacing_rate_hz if beat.pacing_rate_hz else math.inf
    shown_s = max(min(cycle_s, LONGEST_WINDOW_S), _PAST_DELAY * (beat.delay_ms or 0) / 1000)
    onset = round(beat.stimulus_s * rate_hz)
    before, after = round(_LEAD_IN_SHARE * shown_s * rate_hz), round(shown_s * rate_hz)
    channel = [each for each in selection.channels if each.number == result.number]
    span = selection.of(channel).during(onset, onset).widened(before, after, selection.signals.held)
    following_s = (each.stimulus_s - beat.stimulus_s for each in result.beats[index:])
    return SingleBeat(
        number=index + 1,
        times_ms=(np.arange(span.start, span.stop) - onset) * 1000 / rate_hz,
        signal_mv=span.read()[:, 0],
        stimuli_ms=tuple(1000 * time_s for time_s in following_s if time_s <= shown_s),
        blank_ms=result.blank_ms or 0.0,
        delay_ms=beat.delay_ms,
        reason=beat.reason,
        untimed=tuple(each for each in result.components if not each.timed),
    )
