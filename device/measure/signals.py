"""What every metric reads from, be it a file, a stored recording or the controller's ring."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from eprig.analysis.pacing.stimuli import find_stimuli
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.species import DEFAULT
from eprig.device.files.recording import UNKNOWN_UNIT, Channel
from eprig.device.files.units import mv_per_unit, usual_spelling
from eprig.device.text.wording import first_few
from eprig.hal.errors import InputError

if TYPE_CHECKING:
    from eprig.device.rig.electrodes import Electrode
    from eprig.device.rig.rig_file import RigFile

Span = tuple[int, int]  # from a sample up to, but not including, another

_SYNC_NAMES = ("sync", "stim", "stimulus", "trigger")
_ROLE_NAMES = ("near", "far", "ventricular")
_SEARCHED_SAMPLES = 1 << 19
_SEARCH_OVERLAP_S = 1.0
_STIMULUS_SHARE = 0.5  # of the steepest edge, as `find_stimuli` has it within one piece


class Signals(ABC):
    """Evenly sampled channels, each with a role. A subclass gives `held` and `read`."""

    def __init__(
        self, name: str, rate_hz: float, channels: Sequence[Channel], roles: Sequence[str]
    ) -> None:
        self.name = name
        self.rate_hz = rate_hz
        self.channels = tuple(channels)
        self.roles = dict(zip(self.channels, roles, strict=True))
        self.profile = DEFAULT  # the settings by which every metric measures them
        self._searched: tuple[Channel, Span, list[int]] | None = None

    @property
    @abstractmethod
    def held(self) -> Span:
        """The samples that can be read."""

    @abstractmethod
    def read(self, channels: Sequence[Channel], start: int, stop: int) -> Floats:
        """(samples, channels), in each channel's own unit, with NaN for lost samples."""

    def millivolts(self, channels: Sequence[Channel], start: int, stop: int) -> Floats:
        """As `read`, in mV. What is no voltage stays as stored; see `unit_doubts`."""
        values = self.read(channels, start, stop)
        scales = np.array([mv_per_unit(each.unit) or 1.0 for each in channels])
        return values if (scales == 1).all() else values * scales

    def having(self, *roles: str) -> list[Channel]:
        """The channels with these roles, in the order of the roles."""
        return [each for role in roles for each in self.channels if self.roles[each] == role]

    def channel(self, name: str) -> Channel:
        """The channel that a user means by a name."""
        for each in self.channels:
            if each.name.casefold() == name.casefold():
                return each
        known = ", ".join(each.name for each in self.channels)
        raise InputError(f"There is no channel `{name}`.", f"Choose from {known}.")

    def label(self, channel: Channel) -> str:
        """A name that `channel` takes back."""
        return channel.name

    def stimuli(self, sync: Channel, start: int, stop: int) -> list[int]:
        """The sample at which each stimulus of a span begins."""
        if self._searched:
            channel, (first, last), onsets = self._searched
            if channel == sync and first <= start and stop <= last:
                return [onset for onset in onsets if start <= onset < stop]
        onsets = self._search(sync, start, stop)
        self._searched = sync, (start, stop), onsets
        return list(onsets)

    def logged_pacing(self, sync: Channel | None) -> list[Span]:
        """Spans that are known to be paced, whatever the stimulus channel shows."""
        return []

    def electrodes(self) -> "Sequence[Electrode] | None":
        """The positions and regions of every channel but the sync, if a rig file gives them."""
        return None

    def rig(self) -> "RigFile | None":
        """The rig that the signals come from, if it is known."""
        return None

    def _search(self, sync: Channel, start: int, stop: int) -> list[int]:
        overlap = min(round(_SEARCH_OVERLAP_S * self.rate_hz), _SEARCHED_SAMPLES) + 1
        oldest, end = self.held
        pieces = []
        for first in range(start, stop, _SEARCHED_SAMPLES):
            last, begin = min(first + _SEARCHED_SAMPLES, stop), max(first - overlap, oldest)
            signal = self._stimulus_signal(sync, begin, min(last + overlap, end))
            found = (find_stimuli(signal, self.rate_hz) + begin).tolist()
            if onsets := [onset for onset in found if first <= onset < last]:
                pieces.append((_steepest_edge(signal), onsets))
        # In a piece with no pacing, pick-up or the heart's own beats would pass for stimuli.
        least = _STIMULUS_SHARE * max((edge for edge, _ in pieces), default=0)
        return [onset for edge, onsets in pieces if edge >= least for onset in onsets]

    def _stimulus_signal(self, sync: Channel, start: int, stop: int) -> Floats:
        """A sync line stays in volts, so that a few mV of pick-up on it never pass for pulses."""
        if self.roles[sync] == "sync" and usual_spelling(sync.unit) == "V":
            return self.read([sync], start, stop)[:, 0]
        return self.millivolts([sync], start, stop)[:, 0]


def role_by_name(name: str) -> str:
    """The role of a channel that no rig file describes."""
    name = name.casefold()
    if name in _SYNC_NAMES:
        return "sync"
    return name if name in _ROLE_NAMES else "other"


def unit_doubts(channels: Iterable[Channel]) -> list[str]:
    """One sentence for each unit that cannot be turned into mV."""
    names: dict[str, list[str]] = {}
    for each in channels:
        if mv_per_unit(each.unit) is None:
            names.setdefault(each.unit or UNKNOWN_UNIT, []).append(each.name)
    doubts = []
    for unit, some in names.items():
        remedy = " Give the unit with --unit." if unit == UNKNOWN_UNIT else ""
        doubts.append(
            f"The unit of {first_few(some)} is {unit}, which cannot be turned into mV. The numbers "
            f"are used as they stand, so thresholds and results in mV may not hold there.{remedy}"
        )
    return doubts


def _steepest_edge(signal: Floats) -> float:
    """The largest change over one step or two, since a sample may land halfway up an edge."""
    changes = np.concatenate([np.diff(signal), signal[2:] - signal[:-2]])
    return float(np.nanmax(np.abs(changes)))
