"""Reading the DF of each segment from that segment alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from eprig.analysis.frequency import fundamental, spectra, waves
from eprig.analysis.frequency.intervals import Envelope
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import EnvelopeFilters

NOISE = "no rhythm stands out from the noise"
TOO_FAST = "the rhythm is faster than the search band; set --species, or a wider --search-hz"
_BATCH_SAMPLES = 1 << 17  # keeps the work arrays small however long the record


@dataclass(frozen=True, slots=True)
class DfSegment:
    """One segment or, in the time domain, one interval between activations.

    `alone_hz` is the rate that the segment suggests by itself, even above the search band. It
    differs from `df_hz` where the neighbouring segments overruled it.
    """

    start_s: float
    df_hz: float | None
    reason: str | None = None
    regularity: float | None = None
    organization: float | None = None
    alone_hz: float | None = None
    source: Literal["envelope", "signal"] = "envelope"


class Reading(NamedTuple):
    """A segment, with its spectrum unless it has a defect, and any envelope behind that."""

    segment: DfSegment
    power: Floats | None = None
    envelope: Envelope | None = None


@dataclass(frozen=True)
class Estimator:
    """The checked parameters of a DF measurement. `size` is a segment's length in samples.

    Without `filters` the spectrum is of the signal itself. With `finds_waves` it is so too for each
    segment that is a smooth wave.
    """

    rate_hz: float
    size: int
    robust: bool
    filters: EnvelopeFilters | None
    finds_waves: bool
    search_hz: tuple[float, float]
    grid: spectra.FrequencyGrid
    regularity_hz: float
    max_clipped_fraction: float

    def readings(self, samples: Floats, each_channel: int = 0) -> Iterator[Reading]:
        """One for each whole segment. Channels may lie end to end, with so many for each."""
        count = samples.size // self.size
        raw = samples[: count * self.size].reshape(count, self.size)
        rows = raw
        if self.filters and not self.robust:
            rows = self.filters.apply(samples)[: raw.size].reshape(raw.shape)
        batch = max(_BATCH_SAMPLES // self.size, 1)
        for first in range(0, count, batch):
            powers = self._powers(rows[first : first + batch])
            for index, found in enumerate(powers, first):
                start_s = index % (each_channel or count) * self.size / self.rate_hz
                if defect := checks.defect(raw[index], self.max_clipped_fraction):
                    yield Reading(DfSegment(start_s, None, defect))
                else:
                    yield self._read(start_s, found)

    def with_df(self, segment: DfSegment, power: Floats, df_hz: float) -> DfSegment:
        """The segment with this DF, and the two indices that go with it."""
        bins = fundamental.band_bins(self.grid, self.search_hz)
        regularity, organization = fundamental.regularity_and_organization(
            power, self.grid, bins, df_hz, self.regularity_hz
        )
        return DfSegment(
            segment.start_s, df_hz, None, regularity, organization, segment.alone_hz, segment.source
        )

    def _powers(self, rows: Floats) -> list[spectra.Power]:
        if not self.robust:
            powers = spectra.hann_power(rows, self.rate_hz, self.grid)
            return [spectra.Power(each, each.sum() > 0) for each in powers]
        top_hz = self.search_hz[1]
        if not self.filters:
            return spectra.signal_power(rows, self.rate_hz, self.grid, top_hz)
        spectrum = spectra.tapered_spectrum(rows)
        found = spectra.envelope_power(spectrum, self.size, self.filters, self.grid, top_hz)
        if self.finds_waves:
            for row in waves.smooth_rows(spectrum, self.size, self.rate_hz, top_hz):
                (found[row],) = spectra.signal_power(rows[[row]], self.rate_hz, self.grid, top_hz)
        return found

    def _read(self, start_s: float, found: spectra.Power) -> Reading:
        power, envelope = found.power, found.envelope
        if self.filters and envelope:
            power = power * spectra.lowpass_power_gain(self.filters, self.grid)
        of_envelope = bool(envelope or (self.filters and not self.robust))
        df_hz, reason = self._rate(power, found)
        source: Literal["envelope", "signal"] = "envelope" if of_envelope else "signal"
        segment = DfSegment(start_s, None, reason, alone_hz=df_hz, source=source)
        if df_hz and not reason:
            segment = self.with_df(segment, power, df_hz)
        return Reading(segment, power, envelope)

    def _rate(self, power: Floats, found: spectra.Power) -> tuple[float | None, str | None]:
        """The rate that the spectrum suggests, and any reason why it is no DF."""
        envelope = found.envelope
        if found.faster_hz:
            return found.faster_hz, TOO_FAST
        if not found.active:
            return None, NOISE
        df_hz: float | None
        if self.robust:
            segment_s = self.size / self.rate_hz
            low_hz, high_hz = self.filters.band_hz if self.filters and envelope else (0.0, 0.0)
            df_hz = fundamental.fundamental_hz(
                power, found.power, envelope, self.grid, self.search_hz, segment_s, high_hz - low_hz
            )
        else:
            df_hz = fundamental.highest_hz(power, self.grid, self.search_hz)
        if df_hz is None:
            return None, "nothing repeats within the segment"
        if df_hz <= self.search_hz[0]:
            return None, f"the rhythm is under {self.search_hz[0]:g} Hz"
        return df_hz, None
