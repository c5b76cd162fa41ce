"""The equivalent radius of each channel's Lorenz plot, beside its DF, and both by region."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from eprig.analysis.activations.lorenz import RATES_AGREE, Lorenz, lorenz_plot, rates_disagree
from eprig.analysis.frequency.dominant import DfResult, DfSegment, dominant_frequency
from eprig.analysis.frequency.secondary import Peak, SpectralPeaks, secondary_peaks
from eprig.analysis.signals.checks import Floats, require_fraction
from eprig.analysis.statistics.regions import RegionSummary, summarise_regions
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import LorenzOptions
from eprig.device.measure.metrics import activations
from eprig.device.measure.metrics.activations import ActivationChannel, DetectorMeasurement
from eprig.device.measure.result import ChannelResult, Row, distinct, labelled
from eprig.device.measure.selection import Selection
from eprig.device.rig.electrodes import read_electrodes
from eprig.hal.errors import InputError


@dataclass(frozen=True, kw_only=True)
class LorenzChannel(ChannelResult):
    region: str | None
    equivalent_radius: float | None
    mean_interval_ms: float | None
    df_hz: float | None
    df_reason: str | None
    peak_hz: float | None
    secondary_peaks: tuple[Peak, ...] | None
    intervals_ms: tuple[float | None, ...]

    @property
    def plot(self) -> Lorenz:
        """The points and their centre, for drawing."""
        return lorenz_plot(self.intervals_ms)


@dataclass(frozen=True)
class RegionRhythm:
    region: str
    df_hz: RegionSummary
    equivalent_radius: RegionSummary


@dataclass(frozen=True, kw_only=True)
class LorenzMeasurement(DetectorMeasurement):
    channels: tuple[LorenzChannel, ...]
    regions: tuple[RegionRhythm, ...]

    def rows(self) -> Iterator[Row]:
        for label, channel in labelled(self.channels):
            peaks = " ".join(f"{each.frequency_hz:.2f}" for each in channel.secondary_peaks or ())
            yield {
                "channel": label,
                "region": channel.region,
                "equivalent_radius": channel.equivalent_radius,
                "mean_interval_ms": channel.mean_interval_ms,
                "df_hz": channel.df_hz,
                "peak_hz": channel.peak_hz,
                "secondary_peaks_hz": peaks,
                "reason": channel.reason or channel.df_reason,
            }


class _Spectra:
    """Gathers the DF and the peaks of what the detector sees, part by part."""

    def __init__(self, options: LorenzOptions) -> None:
        self.segments: dict[int, list[DfSegment]] = defaultdict(list)
        self.peaks: dict[int, SpectralPeaks] = {}
        self.doubts: list[str] = []
        self._settings = options.given("min_ratio")

    def add(self, part: Selection, channel: Channel, signal: Floats) -> None:
        found = dominant_frequency(signal, part.rate_hz, species=part.profile, source="auto")
        self.segments[channel.number] += found.segments
        self.doubts += found.notes
        if channel.number in self.peaks:
            self.doubts.append("The spectral peaks are those of the first part that has a DF.")
        elif found.median_hz is not None:
            self.peaks[channel.number] = secondary_peaks(
                signal, part.rate_hz, species=part.profile, **self._settings
            )


def measure(selection: Selection, options: LorenzOptions) -> LorenzMeasurement:
    require_fraction(**options.given("min_ratio"))
    regions, doubts = _regions(selection, options.electrodes)
    spectra = _Spectra(options)
    detected = activations.measure(selection, options, spectra.add)
    channels = tuple(
        _channel(each, regions.get(each.number), spectra) for each in detected.channels
    )
    doubts += [*detected.doubts, *spectra.doubts]
    if doubt := rate_doubt(channels, cancelled=detected.reference is not None):
        doubts.append(doubt)
    by_df = summarise_regions((each.region, each.df_hz) for each in channels)
    by_radius = summarise_regions((each.region, each.equivalent_radius) for each in channels)
    radii = {each.region: each for each in by_radius}
    return LorenzMeasurement(
        lead=detected.lead,
        detector=detected.detector,
        reference=detected.reference,
        cancelling=detected.cancelling,
        channels=channels,
        regions=tuple(RegionRhythm(each.region, each, radii[each.region]) for each in by_df),
        doubts=distinct(doubts),
    )


def rate_doubt(channels: Sequence[LorenzChannel], *, cancelled: bool) -> str | None:
    """Names the channels on which activations seem missed or counted twice."""
    doubtful = [
        label
        for label, each in labelled(channels)
        if rates_disagree(each.mean_interval_ms, each.df_hz)
    ]
    if not doubtful:
        return None
    remedy = "" if cancelled else " `--reference C` cancels a ventricular far field."
    return (
        f"The rate of activations is over {RATES_AGREE:.0%} from the DF on {', '.join(doubtful)}. "
        f"Check with `eprig analyze activations --plot` before trusting ER there.{remedy}"
    )


def _regions(selection: Selection, path: Path | None) -> tuple[dict[int, str], list[str]]:
    """Each channel's region by its number, and any doubt about the file."""
    electrodes = read_electrodes(path) if path else selection.signals.electrodes() or ()
    by_name = {each.name.casefold(): each.region for each in electrodes if each.region}
    names = {each.number: selection.signals.label(each).casefold() for each in selection.channels}
    regions = {number: by_name[name] for number, name in names.items() if name in by_name}
    if path and not regions:
        raise InputError(
            f"{path.name} gives a region to none of these channels.",
            "Add a column `region`, and name the electrodes as the recording does.",
        )
    others = [each.name for each in selection.channels if each.number not in regions]
    if path and others:
        return regions, [f"{path.name} gives no region to {', '.join(others)}."]
    return regions, []


def _channel(detected: ActivationChannel, region: str | None, spectra: _Spectra) -> LorenzChannel:
    lorenz = lorenz_plot(detected.intervals_ms)
    df = DfResult(tuple(spectra.segments[detected.number]))
    df_reason = detected.reason if detected.count is None else df.reason
    peaks = spectra.peaks.get(detected.number)
    return LorenzChannel(
        name=detected.name,
        number=detected.number,
        reason=lorenz.reason if detected.times_s else detected.reason,
        region=region,
        equivalent_radius=lorenz.equivalent_radius,
        mean_interval_ms=lorenz.mean_interval_ms,
        df_hz=df.median_hz,
        df_reason=df_reason if df.median_hz is None else None,
        peak_hz=peaks.highest_hz if peaks else None,
        secondary_peaks=peaks.secondary if peaks and not peaks.reason else None,
        intervals_ms=detected.intervals_ms,
    )
