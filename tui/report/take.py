"""One recording as the report sees it: a bounded stretch, and the channels fit to measure."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from eprig.analysis import find_stimuli
from eprig.analysis.signals.screening import reasons_to_leave_out, usual_quality
from eprig.device.files import Channel, Recording
from eprig.device.measure.millivolts import read_mv, read_stimulus, unit_warnings
from eprig.tui.commands.analyze import measure
from eprig.tui.commands.analyze.metric import Result, Selection
from eprig.tui.report.markup import caption

LONGEST_S = 120.0
MOST_LEADS = 6
_MOST_VALUES = 12_000_000  # all channels are read together
_SCREENED_S = 12.0
# A recording begun as a train ends can catch the train's last pulses.
_LEAD_IN_S = 0.5


@dataclass(eq=False)
class Take:
    recording: Recording
    roles: dict[Channel, str]
    label: str = ""
    step: str = "record"
    start_s: float = 0.0  # on the experiment's clock
    file_flags: Iterable[str] = ()  # what the user said of the file
    when: str = ""  # "before" or "after", if it is drawn to stand for that side

    @property
    def name(self) -> str:
        return self.recording.path.name

    @property
    def title(self) -> str:
        return f"{self.when.capitalize()}: {self.name}" if self.when else caption(self.name, 48)

    @property
    def stop(self) -> int:
        """The end of the stretch that is analysed."""
        longest = round(LONGEST_S * self.recording.rate_hz)
        return min(self.recording.samples, longest, _MOST_VALUES // len(self.recording.channels))

    def having(self, *roles: str) -> list[Channel]:
        return [each for each in self.recording.channels if self.roles.get(each) in roles]

    def signal(self, channel: Channel) -> NDArray[np.float64]:
        return read_mv(self.recording, [channel], 0, self.stop)[:, 0]

    @cached_property
    def stimuli(self) -> NDArray[np.intp]:
        for sync in self.having("sync") if self.stop else ():
            return find_stimuli(
                read_stimulus(self.recording, sync, 0, self.stop), self.recording.rate_hz
            )
        return np.empty(0, np.intp)

    @property
    def paced(self) -> bool:
        lead_in = _LEAD_IN_S * self.recording.rate_hz
        return self.step == "pace" or bool((self.stimuli > lead_in).any())

    @cached_property
    def unfit(self) -> dict[Channel, str]:
        """Judged in the middle of the stretch. A gap costs only the segments that it touches."""
        channels = [each for each in self.recording.channels if self.roles.get(each) != "sync"]
        rate_hz = self.recording.rate_hz
        margin = max(self.stop - round(_SCREENED_S * rate_hz), 0) // 2
        signals = read_mv(self.recording, channels, margin, self.stop - margin)
        if np.isnan(signals).all():
            signals = read_mv(self.recording, channels, 0, self.stop)
        self.recording.warnings += unit_warnings(channels)
        qualities = [usual_quality(each, rate_hz, gaps_allowed=True) for each in signals.T]
        reasons = reasons_to_leave_out(qualities, keep_noisy=False)
        return {each: why for each, why in zip(channels, reasons, strict=True) if why}

    @property
    def found_unfit(self) -> dict[Channel, str]:
        """`unfit` if some section has asked for it; this never reads a sample."""
        return self.unfit if "unfit" in vars(self) else {}

    @cached_property
    def leads(self) -> list[Channel]:
        """The fit electrograms that are measured one by one: near and far, or else a spread."""
        for roles in (("near", "far"), ("other",), ("ecg",)):
            if fit := [each for each in self.having(*roles) if each not in self.unfit]:
                places = np.linspace(0, len(fit) - 1, min(len(fit), MOST_LEADS))
                return [fit[round(place)] for place in places]
        return []

    def measure(
        self,
        metric: str,
        channels: Iterable[Channel] = (),
        *words: str,
        longest_s: float = LONGEST_S,
    ) -> tuple[Result, Selection]:
        """What `eprig analyze METRIC` finds in the stretch."""
        options = [f"--end-s={min(self.stop / self.recording.rate_hz, longest_s)!r}"]
        options += [f"--channel={self.address(each)}" for each in channels]
        options += self.file_flags
        result, selection = measure(metric, str(self.recording.path.absolute()), *options, *words)
        self.recording.warnings += selection.recording.warnings
        return result, selection

    def address(self, channel: Channel) -> str:
        """How a command's option names the channel."""
        return self.recording.label(channel)
