"""The bicoherence of channels that are already in memory, cut down to what a screen can show."""

from collections import Counter
from collections.abc import Sequence
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from eprig.analysis.signals.checks import Floats
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import BicoherenceOptions
from eprig.device.measure.metrics import bicoherence
from eprig.device.measure.selection import Progress, Selection
from eprig.device.measure.signals import Signals, Span

_LISTED_PAIRS = 60


class ListedPair(TypedDict):
    """The strongest peak of channels `a` and `b`, which are named by their places, from 0."""

    a: int
    b: int
    f1_hz: float
    f2_hz: float
    strength: float
    coupled: bool


class CouplingFindings(TypedDict):
    """Plain JSON, since it crosses a pipe. `partners` and `left_out` have an entry a channel."""

    reason: str | None
    organization_index: float | None
    harmonic_organization_index: float | None
    dominant_hz: float | None
    counts: list[tuple[float, int]]
    partners: list[int]
    pairs: list[ListedPair]
    left_out: list[str | None]
    notes: list[str]


class _MemorySignals(Signals):
    """Channels in mV, named by their numbers."""

    def __init__(self, columns_mv: Sequence[NDArray[np.float32]], rate_hz: float) -> None:
        channels = [Channel(number, str(number), "mV") for number in range(1, len(columns_mv) + 1)]
        super().__init__("the stretch", rate_hz, channels, ["other"] * len(channels))
        self._columns_mv = columns_mv

    @property
    def held(self) -> Span:
        return 0, len(self._columns_mv[0])

    def read(self, channels: Sequence[Channel], start: int, stop: int) -> Floats:
        columns = [self._columns_mv[each.number - 1][start:stop] for each in channels]
        return np.array(columns, np.float64).T


def measure(
    columns_mv: Sequence[NDArray[np.float32]],
    rate_hz: float,
    options: BicoherenceOptions,
    progress: Progress,
) -> CouplingFindings:
    signals = _MemorySignals(columns_mv, rate_hz)
    selection = Selection(signals, signals.channels, *signals.held, progress=progress)
    found = bicoherence.measure(selection, options)
    whole = found.whole
    linked = {frozenset((peak.a_number, peak.b_number)) for peak in found.coupled}
    partners = Counter(number for pair in linked for number in pair)
    strongest = sorted(found.pairs, key=lambda peak: (not peak.coupled, -peak.strength))
    left_out = tuple(f"{each.name} is left out" for each in found.channels)
    return {
        "reason": whole.reason,
        "organization_index": whole.organization_index,
        "harmonic_organization_index": whole.harmonic_organization_index,
        "dominant_hz": whole.dominant_hz,
        "counts": [(each.frequency_hz, each.peaks) for each in whole.counts],
        "partners": [partners[each.number] for each in found.channels],
        "pairs": [
            ListedPair(
                a=peak.a_number - 1,
                b=peak.b_number - 1,
                f1_hz=peak.f1_hz,
                f2_hz=peak.f2_hz,
                strength=peak.strength,
                coupled=peak.coupled,
            )
            for peak in strongest[:_LISTED_PAIRS]
        ],
        "left_out": [c.reason if c.name in whole.left_out else None for c in found.channels],
        "notes": [doubt for doubt in found.doubts if not doubt.startswith(left_out)],
    }
