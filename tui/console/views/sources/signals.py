"""Presents a view's source to `device.measure`. It loads SciPy, so it is imported when needed."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from eprig.device.files import Channel
from eprig.device.measure.signals import Span
from eprig.device.measure.species import SpeciesChoice
from eprig.device.measure.views.stretch import ViewSignals
from eprig.device.rig.electrodes import Electrode
from eprig.device.rig.rig_file import RigFile, parse_rig
from eprig.device.rig.species import stored_profile
from eprig.tui.console.views.sources.source import ViewSource

Reader = Callable[[int, int, Sequence[int]], NDArray[np.float64]]


class SourceSignals(ViewSignals):
    """A source with its present stimulus channel. `values` reads in place of the source's own."""

    def __init__(self, source: ViewSource, values: Reader | None = None) -> None:
        described = source.channels
        channels = [Channel(n, each.name, each.unit) for n, each in enumerate(described, 1)]
        super().__init__("this stretch", source.rate_hz, channels, [c.role for c in described])
        self.live = source.live
        self.profile = (source.species or SpeciesChoice()).over(stored_profile(source.rig_text))
        self.sync = None if source.sync is None else channels[source.sync]
        self._source = source
        self._values = values or source.values

    @property
    def held(self) -> Span:
        return self._source.oldest, self._source.end

    def read(self, channels: Sequence[Channel], start: int, stop: int) -> NDArray[np.float64]:
        return self._values(start, stop, [each.number - 1 for each in channels])

    def channel(self, name: str) -> Channel:
        return next(each for each in self.channels if each.name == name)

    def stimuli(self, sync: Channel, start: int, stop: int) -> list[int]:
        return self._source.stimuli(start, stop)

    def search_stimuli(self, start: int, stop: int) -> list[int]:
        """Finds the stimuli in the samples, for a source that has no other record of them."""
        return super().stimuli(self.sync, start, stop) if self.sync else []

    def logged_pacing(self, sync: Channel | None) -> list[Span]:
        return self._source.logged_pacing()

    def electrodes(self) -> list[Electrode]:
        described = self._source.channels
        return [Electrode(c.name, c.position_mm, c.region) for c in described if not c.is_sync]

    def rig(self) -> RigFile | None:
        text = self._source.torso_rig
        return parse_rig(text, "the rig file") if text else None

    def rails_mv(self, channel: Channel) -> tuple[float, float]:
        described = self._source.channels[channel.number - 1]
        low, high = described.rails
        return low * described.mv_per_unit, high * described.mv_per_unit

    def unbroken_around(self, sample: int) -> Span:
        for recorded in self._source.recorded_spans:
            if recorded.start <= sample < recorded.stop:
                return recorded.start, recorded.stop
        return self.held
