"""What every metric shares: its description, and the choice of file, channels and range."""

from __future__ import annotations

import argparse
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eprig.hal.errors import InputError
from eprig.tui.commands.file_options import add_file_options, file_options

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.figure import Figure
    from numpy.typing import NDArray
    from rich.console import Console

    from eprig.analysis.signals.quality import Quality
    from eprig.device.files import Channel, Recording
    from eprig.device.measure.pieces import Stretch

Result = dict[str, Any]

MOST_ROWS = 1_000_000  # segments of all channels together; the results stay in memory


@dataclass(frozen=True)
class Selection:
    """The samples to analyse. A metric adds to `notes` whatever the user should be warned of."""

    recording: Recording
    channels: tuple[Channel, ...]
    start: int
    stop: int
    named: bool = False  # the user chose the channels
    notes: list[str] = field(default_factory=list)
    progress: Callable[[float], None] = lambda share: None

    @property
    def start_s(self) -> float:
        return self.start / self.recording.rate_hz

    @property
    def end_s(self) -> float:
        return self.stop / self.recording.rate_hz

    @property
    def stretch(self) -> Stretch:
        """The samples in mV, for a metric that reads them piece by piece."""
        from eprig.device.measure.pieces import Stretch

        return Stretch(self.recording, self.channels, self.start, self.stop)

    @cached_property
    def _held(self) -> dict[Channel, NDArray[np.float64]]:
        return dict(zip(self.channels, self.stretch.whole(), strict=True))

    def signal(self, channel: Channel) -> NDArray[np.float64]:
        """In mV. The first call reads every selected channel, or refuses if they are too long."""
        if channel in self._held:
            return self._held[channel].copy()
        return replace(self, channels=(channel,)).signal(channel)

    def stimulus_signal(self, channel: Channel) -> NDArray[np.float64]:
        from eprig.device.measure.millivolts import read_stimulus

        self.stretch.require_holdable()
        return read_stimulus(self.recording, channel, self.start, self.stop)

    def in_turn(self) -> Iterator[Channel]:
        """The channels, moving the progress bar on as each is done."""
        for done, channel in enumerate(self.channels, 1):
            yield channel
            self.progress(done / len(self.channels))

    def require_rows(self, every_s: float) -> None:
        """Refuses a range with too many results, if each channel has one so often."""
        most_s = MOST_ROWS // len(self.channels) * every_s
        if 0 < most_s < self.end_s - self.start_s:
            raise InputError(
                f"This could give over {MOST_ROWS:,} rows of results, which is the limit.",
                f"Choose at most {math.floor(most_s)} s with --start-s and --end-s, or fewer "
                "channels with --channel.",
            )

    def unfit(
        self, *, gaps_allowed: bool = False, among: Sequence[Channel] | None = None
    ) -> dict[Channel, str]:
        """The channels to leave out, each with its reason, which is also added to `notes`."""
        from eprig.analysis.signals.screening import usual_quality

        rate_hz = self.recording.rate_hz
        return self._leave_out(
            {
                each: usual_quality(self.signal(each), rate_hz, gaps_allowed=gaps_allowed)
                for each in (self.channels if among is None else among)
            }
        )

    def unfit_in_windows(self) -> dict[Channel, str]:
        """As `unfit` with gaps allowed, but reads only the few windows that are judged."""
        import numpy as np

        from eprig.analysis.signals.screening import usual_quality, windows

        rate_hz, length = self.recording.rate_hz, self.stop - self.start
        spans = windows(length, rate_hz)
        seen = np.vstack([self.stretch.read(self.start + a, self.start + b) for a, b in spans])
        return self._leave_out(
            {
                channel: usual_quality(signal, rate_hz, gaps_allowed=True)
                for channel, signal in zip(self.channels, seen.T, strict=True)
                if not np.isnan(signal).all()  # it may have samples between the windows
            }
        )

    def _leave_out(self, qualities: dict[Channel, Quality]) -> dict[Channel, str]:
        from eprig.analysis.signals.screening import reasons_to_leave_out

        reasons = reasons_to_leave_out(list(qualities.values()), keep_noisy=self.named)
        unfit = {each: why for each, why in zip(qualities, reasons, strict=True) if why}
        label = self.recording.label
        self.notes.extend(f"{label(each)} is left out as {why}." for each, why in unfit.items())
        return unfit


@dataclass(frozen=True)
class Metric:
    """`measure` gives the JSON, and `show` draws from that alone, so the two cannot disagree."""

    name: str
    title: str
    example: str
    add_options: Callable[[argparse.ArgumentParser], None]
    measure: Callable[[Selection, argparse.Namespace], Result]
    show: Callable[[Console, Result], None]
    rows: Callable[[Result], Iterable[Result]]  # for --csv
    plot: Callable[[Figure, Result, Selection], None]
    needs_channel: bool = False


def add_selection_options(parser: argparse.ArgumentParser, metric: Metric) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording, in any format")
    parser.add_argument(
        "--channel",
        action="append",
        required=metric.needs_channel,
        metavar="C",
        help="a name or number, repeatable" + ("" if metric.needs_channel else " (default: all)"),
    )
    parser.add_argument(
        "--start-s",
        type=float,
        default=0.0,
        metavar="T",
        help="where to begin, from the start of the file",
    )
    parser.add_argument("--end-s", type=float, metavar="T", help="where to end")
    add_file_options(parser)


def select(arguments: argparse.Namespace) -> Selection:
    from eprig.device.files import open_with

    recording = open_with(arguments.file, file_options(arguments))
    channels = tuple(dict.fromkeys(map(recording.channel, arguments.channel or recording.channels)))
    if not recording.samples:
        raise InputError(f"{recording.path} holds no samples.", "Choose another recording.")
    end_s = recording.duration_s if arguments.end_s is None else arguments.end_s
    start, stop = (time_s * recording.rate_hz for time_s in (arguments.start_s, end_s))
    if not (math.isfinite(start + stop) and 0 <= round(start) < round(stop) <= recording.samples):
        raise InputError(
            f"{arguments.start_s:g} to {end_s:g} s is not a range within {recording.path.name}.",
            f"Choose --start-s below --end-s, both from 0 to {recording.duration_s:.10g}.",
        )
    return Selection(recording, channels, round(start), round(stop), bool(arguments.channel))


def labelled(channels: list[Result]) -> list[tuple[str, Result]]:
    """Each channel's result under its name, with its number if the name is repeated."""
    names = Counter(channel["name"] for channel in channels)
    return [
        (each["name"] + (f" #{each['number']}" if names[each["name"]] > 1 else ""), each)
        for each in channels
    ]


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The named options that the user set, so that the defaults live in `analysis` alone."""
    values = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    return {name: tuple(each) if isinstance(each, list) else each for name, each in values.items()}
