"""Cross-bicoherence of all ordered pairs of channels, judged against surrogates (Siu and Chon)."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count, islice
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.bicoherence import bispectrum, coupling
from eprig.analysis.bicoherence.bispectrum import Peaks, Segments, Spectra
from eprig.analysis.bicoherence.coupling import BicoherencePeak, Coupling
from eprig.analysis.bicoherence.surrogates import surrogate_batches
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats, as_columns
from eprig.analysis.signals.filters import envelope
from eprig.analysis.signals.workers import Checkpoint, run_jobs

_FEWEST_SEGMENTS = 2
_ChannelPeaks = tuple[list[BicoherencePeak], list[BicoherencePeak]]  # the strongest; the coupled
_MOST_OVERLAP = 0.9


@dataclass(frozen=True)
class BicoherenceResult:
    """The coupling over the whole record and in each epoch, with frequencies `bin_hz` apart."""

    whole: Coupling
    epochs: tuple[Coupling, ...]
    bin_hz: float
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Settings:
    segments: Segments
    bin_hz: float
    top_bin: int
    smoothing_points: int
    surrogates: int
    iterations: int
    deviations: float
    threshold: float
    false_alarm: float | None
    harmonics: int
    seed: int

    def log_p_limit(self, channels: int) -> float:
        """Bonferroni's bound, over every bin of every ordered pair."""
        if self.false_alarm is None:
            return math.inf
        return math.log(self.false_alarm / (channels * (channels - 1) * self.top_bin**2))


@dataclass
class _Stretch:
    """The whole record or one epoch, with the decimated samples of each usable channel."""

    start: int
    stop: int
    segments: int
    left_out: list[str | None] = field(default_factory=list)
    rows: list[Floats] = field(default_factory=list)

    @property
    def reason(self) -> str | None:
        if self.segments < _FEWEST_SEGMENTS:
            return "the signal is shorter than two segments"
        if len(self.rows) < 2:
            return "fewer than two channels can be used"
        return None


def cross_bicoherence(
    signals: ArrayLike | Iterator[ArrayLike],
    rate_hz: float,
    *,
    method: Literal["robust", "plain"] = "robust",
    source: Literal["signal", "envelope"] = "signal",
    epoch_s: float | None = None,
    decimated_hz: float = 100.0,
    segment_samples: int = 128,
    overlap: float = 0.5,
    smoothing_points: int = 5,
    surrogates: int = 100,
    iterations: int = 10,
    deviations: float = 2.0,
    threshold: float = 0.8,
    max_hz: float = 20.0,
    harmonics: int = 6,
    false_alarm: float = 0.001,
    max_clipped_fraction: float = 0.1,
    seed: int = 0,
    workers: int = 1,
    progress: Callable[[float], None] | None = None,
    worker_setup: Callable[[], None] | None = None,
) -> BicoherenceResult:
    """Phase coupling between channels, over the whole record and over each whole epoch.

    `signals` is (samples, channels) or, to save memory, an iterator over the channels. A peak
    counts if its strength exceeds `threshold`; "robust" also wants a phase so steady that noise
    would give it anywhere with a chance under `false_alarm`. `progress` gets the share done, in the
    calling thread, and may raise to stop the work. `worker_setup` runs first in each worker thread.
    """
    checks.require_choice("method", method, "robust", "plain")
    checks.require_choice("source", source, "signal", "envelope")
    checks.require_positive(rate_hz=rate_hz, decimated_hz=decimated_hz, threshold=threshold)
    checks.require_not_negative(deviations=deviations)
    checks.require_fraction(false_alarm=false_alarm, max_clipped_fraction=max_clipped_fraction)
    checks.require_count(2, surrogates=surrogates)
    checks.require_count(1, iterations=iterations, harmonics=harmonics, workers=workers)
    checks.require_count(0, seed=seed)
    segments = _segments(segment_samples, overlap, smoothing_points)
    bin_hz = decimated_hz / segment_samples
    settings = _Settings(
        segments,
        bin_hz,
        _top_bin(max_hz, bin_hz, min(rate_hz, decimated_hz)),
        smoothing_points,
        surrogates,
        iterations,
        deviations,
        threshold,
        false_alarm if method == "robust" else None,
        harmonics,
        seed,
    )
    stretches: list[_Stretch] = []
    channels = signals if isinstance(signals, Iterator) else as_columns(signals, "signals").T
    for signal in channels:
        samples = checks.as_series(signal, "each signal")
        if not stretches:
            stretches = _stretches(samples.size, rate_hz, decimated_hz, epoch_s, segments)
        if samples.size != stretches[0].stop:
            raise AnalysisError("the signals must all have the same length")
        for stretch in stretches:
            piece = samples[stretch.start : stretch.stop]
            defect = checks.defect(piece, max_clipped_fraction) if piece.size else checks.GAP
            stretch.left_out.append(defect)
            if not defect and stretch.segments >= _FEWEST_SEGMENTS:
                if source == "envelope":
                    piece = envelope(piece, rate_hz)
                row = bispectrum.decimate(piece, rate_hz, decimated_hz)
                row = row[: (stretch.segments - 1) * segments.step + segments.size]
                stretch.rows.append((row - row.mean()) / (row.std() or 1))
    if not stretches:
        raise AnalysisError("signals must hold at least one channel")
    jobs = [[] if each.reason else _jobs(each, settings) for each in stretches]
    costs = [each.segments for each, some in zip(stretches, jobs, strict=True) for _ in some]
    flat = [job for some in jobs for job in some]
    found = iter(run_jobs(flat, costs, workers, progress, worker_setup))
    whole, *epochs = (
        _summarise(stretch, list(islice(found, len(some))), rate_hz, settings)
        for stretch, some in zip(stretches, jobs, strict=True)
    )
    notes = _notes(stretches, epoch_s, settings)
    return BicoherenceResult(whole, tuple(epochs), bin_hz, notes)


def _segments(size: int, overlap: float, smoothing_points: int) -> Segments:
    checks.require_count(16, segment_samples=size)
    checks.require_count(1, smoothing_points=smoothing_points)
    checks.require_not_negative(overlap=overlap)
    if size % 2:
        raise AnalysisError(f"segment_samples must be even, not {size}")
    if not smoothing_points % 2 or smoothing_points > size / 2:
        raise AnalysisError(
            f"smoothing_points must be odd and under half a segment, not {smoothing_points}"
        )
    if overlap > _MOST_OVERLAP:
        raise AnalysisError(f"overlap must be {_MOST_OVERLAP:g} or less, not {overlap:g}")
    return Segments(size, round(size * (1 - overlap)))


def _top_bin(max_hz: float, bin_hz: float, rate_hz: float) -> int:
    checks.require_positive(max_hz=max_hz)
    if not bin_hz < max_hz <= rate_hz / 4:  # f1 + f2 must stay under half the rate
        raise AnalysisError(
            f"max_hz must lie above one bin, {bin_hz:g} Hz, and within a quarter of the rate, "
            f"{rate_hz / 4:g} Hz, not at {max_hz:g}"
        )
    return math.ceil(max_hz / bin_hz) - 1


def _stretches(
    samples: int, rate_hz: float, decimated_hz: float, epoch_s: float | None, segments: Segments
) -> list[_Stretch]:
    """The whole record, followed by each whole epoch."""

    def stretch(start: int, size: int) -> _Stretch:
        kept = bispectrum.decimated_size(size, rate_hz, decimated_hz)
        return _Stretch(start, start + size, segments.count(kept))

    if epoch_s is None:
        return [stretch(0, samples)]
    checks.require_positive(epoch_s=epoch_s)
    size = round(min(epoch_s * rate_hz, 2.0**53))
    if stretch(0, size).segments < _FEWEST_SEGMENTS:
        least_s = (segments.size + segments.step) / decimated_hz
        raise AnalysisError(f"epoch_s must hold two segments, {least_s:g} s, not {epoch_s:g}")
    starts = range(0, samples - size + 1, size)
    return [stretch(0, samples), *(stretch(start, size) for start in starts)]


def _jobs(stretch: _Stretch, settings: _Settings) -> list[Callable[[Checkpoint], _ChannelPeaks]]:
    """One job for each a, since its surrogates serve for every b."""
    untapered, tapered = (
        np.concatenate([settings.segments.spectra(row[None], tapered=each) for row in stretch.rows])
        for each in (False, True)
    )
    job = partial(_peaks_of_channel, stretch, untapered, tapered, bispectrum.mean_power(tapered))
    return [partial(job, settings, a) for a in range(len(stretch.rows))]


def _peaks_of_channel(
    stretch: _Stretch,
    untapered: Spectra,
    tapered: Spectra,
    power: Floats,
    settings: _Settings,
    a: int,
    checkpoint: Checkpoint,
) -> _ChannelPeaks:
    """Channel a against all others: the strongest peak with each, and every coupled peak."""
    peaks = bispectrum.find_peaks(
        untapered[a], untapered, settings.top_bin, settings.smoothing_points
    )
    peaks = peaks.where(peaks.b != a)
    measured = bispectrum.bicoherence_at(peaks, tapered[a : a + 1], tapered, power)[0]
    strength = measured - _surrogate_threshold(
        peaks, stretch.rows[a], tapered, power, settings, checkpoint
    )
    coupled = strength > settings.threshold
    apart = tapered[:, :, :: bispectrum.independent_stride(settings.segments)]
    log_p = bispectrum.biphase_log_p(peaks.where(coupled), apart[a], apart)
    coupled[coupled.copy()] = log_p < settings.log_p_limit(len(tapered))
    channels = [index for index, reason in enumerate(stretch.left_out) if not reason]

    def peak(index: int) -> BicoherencePeak:
        return BicoherencePeak(
            channels[a],
            channels[peaks.b[index]],
            int(peaks.f1[index]) * settings.bin_hz,
            int(peaks.f2[index]) * settings.bin_hz,
            float(measured[index]),
            float(strength[index]),
            bool(coupled[index]),
        )

    order = np.lexsort((-strength, peaks.b))
    strongest = order[np.unique(peaks.b[order], return_index=True)[1]]
    return [*map(peak, strongest.tolist())], [*map(peak, np.flatnonzero(coupled).tolist())]


def _surrogate_threshold(
    peaks: Peaks,
    row: Floats,
    tapered: Spectra,
    power: Floats,
    settings: _Settings,
    checkpoint: Checkpoint,
) -> Floats:
    """The surrogates' mean bicoherence at each peak, plus so many standard deviations."""
    values: list[Floats] = []
    # Every channel has the same seed, so a pair's strength does not depend on the other channels.
    for rows in surrogate_batches(
        row,
        settings.surrogates,
        iterations=settings.iterations,
        seed=settings.seed,
        checkpoint=lambda: checkpoint(len(values) / settings.surrogates),
    ):
        versions = settings.segments.spectra(rows, tapered=True)
        values.extend(bispectrum.bicoherence_at(peaks, versions, tapered, power))
    table = np.array(values)
    return np.asarray(table.mean(axis=0) + settings.deviations * table.std(axis=0, ddof=1))


def _summarise(
    stretch: _Stretch, found: Sequence[_ChannelPeaks], rate_hz: float, settings: _Settings
) -> Coupling:
    """Count one stretch's coupled peaks, and work out its organisation indices."""
    place = (stretch.start / rate_hz, stretch.stop / rate_hz, stretch.segments)
    if stretch.reason:
        return Coupling(*place, tuple(stretch.left_out), stretch.reason)
    coupled = tuple(peak for _, peaks in found for peak in peaks)
    counts = coupling.counts_by_frequency(coupled)
    dominant_hz = coupling.most_involved_hz(counts)
    harmonic = (
        peak
        for peak in coupled
        if dominant_hz
        and coupling.is_harmonic(peak, dominant_hz, settings.harmonics, settings.bin_hz)
    )
    return Coupling(
        *place,
        tuple(stretch.left_out),
        pairs=tuple(peak for peaks, _ in found for peak in peaks),
        coupled=coupled,
        counts=counts,
        dominant_hz=dominant_hz,
        organization_index=coupling.share_of_channels(coupled, len(stretch.rows)),
        harmonic_organization_index=coupling.share_of_channels(harmonic, len(stretch.rows)),
    )


def _notes(
    stretches: Sequence[_Stretch], epoch_s: float | None, settings: _Settings
) -> tuple[str, ...]:
    """Warn where the signal or its epochs are too short to show any coupling."""
    notes = []
    if epoch_s is not None and len(stretches) == 1:
        notes.append("the signal is shorter than one epoch")
    segments = settings.segments
    for name, stretch in zip(("the signal", "an epoch"), stretches, strict=False):
        if stretch.reason:
            continue
        limit = settings.log_p_limit(len(stretch.rows))
        least = next(n for n in count(1) if bispectrum.rayleigh_log_p(np.array(n), n) < limit)
        steps = (least - 1) * bispectrum.independent_stride(segments)
        if stretch.segments <= steps:
            least_s = (1 + steps * segments.step / segments.size) / settings.bin_hz
            notes.append(
                f"{name} is too short for any coupling to stand out from chance, so its index of 0 "
                f"says nothing of order; {len(stretch.rows)} channels need over {least_s:.1f} s"
            )
    return tuple(notes)
