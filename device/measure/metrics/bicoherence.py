"""Phase coupling between channels, and the organisation that it shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eprig.analysis.bicoherence.coupling import BicoherencePeak, Coupling
from eprig.analysis.bicoherence.pairs import cross_bicoherence
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import BicoherenceOptions
from eprig.device.measure.cores import lower_thread_priority, usable_cores
from eprig.device.measure.fitness import left_out_doubts, unfit_channels
from eprig.device.measure.result import ChannelResult, Measurement, Row, plain_data
from eprig.device.measure.selection import Selection, no_progress

_SETTINGS = ("method", "source", "epoch_s", "threshold", "max_hz", "surrogates", "seed")


@dataclass(frozen=True, kw_only=True)
class CoupledChannel(ChannelResult):
    coupled: bool | None


@dataclass(frozen=True)
class PairPeak:
    """f1 in channel `a` and f2 in channel `b`, against f1 + f2 in `a`."""

    a: str
    b: str
    a_number: int
    b_number: int
    f1_hz: float
    f2_hz: float
    strength: float
    bicoherence: float
    coupled: bool


@dataclass(frozen=True)
class PeakCount:
    frequency_hz: float
    peaks: int


@dataclass(frozen=True)
class Organisation:
    """The indices of the whole selection, or of one epoch."""

    start_s: float
    end_s: float
    organization_index: float | None
    harmonic_organization_index: float | None
    dominant_hz: float | None
    reason: str | None
    segments: int
    counts: tuple[PeakCount, ...]
    left_out: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class BicoherenceMeasurement(Measurement):
    method: str
    source: str
    seed: int
    bin_hz: float
    whole: Organisation
    channels: tuple[CoupledChannel, ...]
    pairs: tuple[PairPeak, ...]  # the strongest peak of each ordered pair
    coupled: tuple[PairPeak, ...]  # every peak that counts
    epochs: tuple[Organisation, ...]

    def rows(self) -> Iterator[Row]:
        """The epochs if there are any, or else the pairs."""
        for each in self.epochs or self.pairs:
            yield {k: value for k, value in plain_data(each).items() if not isinstance(value, list)}

    def as_json(self) -> dict[str, Any]:
        """The indices of the whole stand at the top."""
        described = super().as_json()
        whole = described.pop("whole")
        del whole["left_out"]
        return described | dict(whole)


def measure(selection: Selection, options: BicoherenceOptions) -> BicoherenceMeasurement:
    """The surrogates need all of a channel, so each is read whole, and kept decimated."""
    selection.require_holdable()
    unfit = unfit_channels(selection)
    missing = np.broadcast_to(np.nan, selection.samples)
    signals = replace(selection, progress=no_progress).each_channel()
    found = cross_bicoherence(
        (missing if channel in unfit else signal for channel, signal in signals),
        selection.rate_hz,
        progress=selection.progress,
        worker_setup=lower_thread_priority,
        workers=usable_cores() if options.workers is None else options.workers,
        **options.given(*_SETTINGS),
    )
    whole = found.whole
    doubts = [*left_out_doubts(selection, unfit), *found.notes]
    in_pairs = {index for peak in whole.coupled for index in (peak.a, peak.b)}
    channels = []
    for index, (channel, defect) in enumerate(zip(selection.channels, whole.left_out, strict=True)):
        if defect and channel not in unfit:
            doubts.append(f"{selection.signals.label(channel)} is left out, as {defect}.")
        reason = unfit.get(channel) or defect or whole.reason
        coupled = None if reason else index in in_pairs
        channels.append(
            CoupledChannel(name=channel.name, number=channel.number, reason=reason, coupled=coupled)
        )
    return BicoherenceMeasurement(
        method=options.method,
        source=options.source,
        seed=options.seed,
        bin_hz=found.bin_hz,
        whole=replace(_organisation(whole, selection), end_s=selection.end_s),
        channels=tuple(channels),
        pairs=tuple(_peak(each, selection.channels) for each in whole.pairs),
        coupled=tuple(_peak(each, selection.channels) for each in whole.coupled),
        epochs=tuple(_organisation(each, selection) for each in found.epochs),
        doubts=tuple(doubts),
    )


def _organisation(found: Coupling, selection: Selection) -> Organisation:
    defects = zip(selection.channels, found.left_out, strict=True)
    return Organisation(
        selection.start_s + found.start_s,
        selection.start_s + found.end_s,
        found.organization_index,
        found.harmonic_organization_index,
        found.dominant_hz,
        found.reason,
        found.segments,
        tuple(PeakCount(*each) for each in found.counts),
        tuple(selection.signals.label(channel) for channel, defect in defects if defect),
    )


def _peak(peak: BicoherencePeak, channels: Sequence[Channel]) -> PairPeak:
    a, b = channels[peak.a], channels[peak.b]
    return PairPeak(
        a=a.name,
        b=b.name,
        a_number=a.number,
        b_number=b.number,
        f1_hz=peak.f1_hz,
        f2_hz=peak.f2_hz,
        strength=peak.strength,
        bicoherence=peak.bicoherence,
        coupled=peak.coupled,
    )
