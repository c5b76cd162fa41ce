"""What the metrics of single beats share: reading a long span, and summing up its beats."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from eprig.analysis.beats.waves import CONTEXT_S
from eprig.analysis.signals.checks import Floats
from eprig.device.files.recording import Channel
from eprig.device.measure.result import present
from eprig.device.measure.selection import Selection

_STEP_S = 120.0  # read at a time; a beat's thresholds need only its neighbours
_USUAL_CYCLE_S = 0.2  # a rat's, for the limit on rows
_DOUBTFUL_SHARE = 0.1  # of the beats
_MIXED_CYCLES = 1.25  # the ratio of the 90th percentile to the 10th


class Beat(Protocol):
    @property
    def time_s(self) -> float: ...

    @property
    def cycle_ms(self) -> float | None: ...

    @property
    def reason(self) -> str | None: ...


@dataclass(frozen=True)
class Excerpt:
    """A part of one channel, with enough on either side to judge its first and last beats."""

    channel: Channel
    signal: Floats
    read: Selection
    own: Selection

    def owns(self, time_s: float) -> bool:
        """Whether a time, counted from the start of `signal`, lies in this part."""
        return self.own.start_s <= self.read.start_s + time_s < self.own.end_s


def with_context(selection: Selection) -> Selection:
    """Widened, so that a beat's values do not depend on where a span begins or ends."""
    margin = round(2 * CONTEXT_S * selection.rate_hz)
    return selection.widened(margin, margin, selection.signals.held)


def excerpts(selection: Selection) -> Iterator[Excerpt]:
    """Every channel of a selection, in order of time. Voltages are in mV."""
    selection.require_rows(_USUAL_CYCLE_S)
    step = round(_STEP_S * selection.rate_hz)
    for start in range(selection.start, selection.stop, step):
        own = selection.during(start, min(start + step, selection.stop))
        read = with_context(own)
        for channel in selection.channels:
            yield Excerpt(channel, read.of([channel]).read()[:, 0], read, own)
        selection.progress((own.stop - selection.start) / selection.samples)


def rate_per_min(beats: Iterable[Beat]) -> float | None:
    """From the mean cycle, since bigeminy has no middle one."""
    cycles_ms = list(present(each.cycle_ms for each in beats))
    return 60_000 / float(np.mean(cycles_ms)) if cycles_ms else None


def absence_doubts(label: str, beats: Sequence[Beat]) -> list[str]:
    """A sentence for each reason that costs some of a channel's beats a value."""
    reasons = Counter(each.reason for each in beats if each.reason)
    return [
        f"{count} of the {len(beats)} beats of {label} lack a value: {reason}."
        for reason, count in reasons.most_common()
        if count > max(_DOUBTFUL_SHARE * len(beats), 1)
    ]


def mixed_cycle_doubts(label: str, each_cycle_ms: Iterable[float | None]) -> list[str]:
    """Pressure and repolarisation both depend on the cycle before them."""
    cycles_ms = list(present(each_cycle_ms))
    if not cycles_ms:
        return []
    short_ms, long_ms = np.percentile(cycles_ms, [10, 90])
    if long_ms <= _MIXED_CYCLES * short_ms:
        return []
    return [f"The medians of {label} mix cycles from {short_ms:.0f} to {long_ms:.0f} ms."]
