"""The signals that a view measures, and which part of its stretch shows the heart's own rhythm."""

from abc import abstractmethod
from collections.abc import Iterable

from eprig.device.files.recording import Channel
from eprig.device.measure.selection import SEGMENT_S, Selection
from eprig.device.measure.signals import Signals, Span

TOO_SHORT = f"it takes {SEGMENT_S:g} s of samples"


class ViewSignals(Signals):
    """A running rig's signals if `live`, or else stored ones. Views name channels by index."""

    live = False
    sync: Channel | None = None

    @abstractmethod
    def rails_mv(self, channel: Channel) -> tuple[float, float]:
        """The values at and beyond which a channel is clipped; infinite where unknown."""

    @abstractmethod
    def unbroken_around(self, sample: int) -> Span:
        """The run of held samples that this one lies in."""

    def select(self, span: Span, indices: Iterable[int], *, named: bool = True) -> Selection:
        """`named` is for channels that the operator chose, which are kept even if noisy."""
        channels = tuple(self.channels[index] for index in indices)
        return Selection(self, channels, *span, self.sync, named)

    def unpaced_part(self, selection: Selection) -> Selection | None:
        """A rig's samples since its pacing ended, or the longest stored run with none."""
        runs = selection.unpaced()
        if self.live:
            runs = [each for each in runs if each.stop == selection.stop]
        return max(runs, key=lambda each: each.samples, default=None)


def is_short(selection: Selection) -> bool:
    """Whether a stretch is too short to show a rhythm."""
    return selection.samples < round(SEGMENT_S * selection.rate_hz)


def span_of(selection: Selection) -> Span:
    return selection.start, selection.stop
