"""DF, phase and power on the two sides of a lesion."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from eprig.analysis.frequency.sides import SidesSegment, compare_sides, summarise_sides
from eprig.device.measure.catalogue import SidesOptions
from eprig.device.measure.metrics import df
from eprig.device.measure.pairs import screened_pair
from eprig.device.measure.result import Measurement, Row, distinct, plain_data
from eprig.device.measure.selection import Selection


@dataclass(frozen=True, kw_only=True)
class SidesMeasurement(Measurement):
    method: str
    domain: str
    source: str
    median_difference_hz: float | None
    phase_rad: float | None
    phase_locking: float | None
    reason: str | None
    segments: tuple[SidesSegment, ...]

    def rows(self) -> Iterator[Row]:
        return map(plain_data, self.segments)


def measure(selection: Selection, options: SidesOptions) -> SidesMeasurement:
    pair = screened_pair(selection)
    options, doubts = df.with_one_source(selection, options)
    rate_hz, settings = selection.rate_hz, df.keywords(selection, options)
    notes = compare_sides([], [], rate_hz, **settings).notes  # also refuses bad options early
    segments: list[SidesSegment] = []
    if not pair.reason:
        doubts += notes
        for part in selection.parts(round(settings["segment_s"] * rate_hz)):
            a, b = part.read().T
            found = compare_sides(a, b, rate_hz, **settings).segments
            segments += [replace(each, start_s=part.start_s + each.start_s) for each in found]
    summary = summarise_sides(tuple(segments), ())
    return SidesMeasurement(
        method=options.method,
        domain=options.domain,
        source=str(options.source),
        channels=pair.channels,
        median_difference_hz=summary.median_difference_hz,
        phase_rad=summary.phase_rad,
        phase_locking=summary.phase_locking,
        reason=pair.reason or summary.reason,
        segments=summary.segments,
        doubts=distinct([*pair.doubts, *doubts]),
    )
