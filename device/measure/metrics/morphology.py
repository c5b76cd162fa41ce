"""How alike the waveforms on the two sides of a lesion are."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from eprig.analysis.frequency.morphology import PRESETS, MorphologySegment, compare_morphology
from eprig.analysis.signals.checks import require_positive
from eprig.device.measure.catalogue import MorphologyOptions
from eprig.device.measure.pairs import screened_pair
from eprig.device.measure.result import Measurement, Row, commonest, distinct, median_of, plain_data
from eprig.device.measure.selection import Selection


@dataclass(frozen=True, kw_only=True)
class MorphologyMeasurement(Measurement):
    method: str
    rhythm: str
    median_delay_ms: float | None
    median_r: float | None
    reason: str | None
    segments: tuple[MorphologySegment, ...]

    def rows(self) -> Iterator[Row]:
        return map(plain_data, self.segments)


def measure(selection: Selection, options: MorphologyOptions) -> MorphologyMeasurement:
    pair = screened_pair(selection)
    require_positive(**options.given("segment_s"))
    settings = options.given("method", "rhythm", "segment_s", "max_lag_ms")
    segments: list[MorphologySegment] = []
    doubts, reasons = list(pair.doubts), []
    size = max(round(segment_s(options) * selection.rate_hz), 1)
    for part in () if pair.reason else selection.parts(size):
        a, b = part.read().T
        found = compare_morphology(a, b, selection.rate_hz, **settings)
        segments += [replace(each, start_s=part.start_s + each.start_s) for each in found.segments]
        doubts += found.notes
        reasons.append(found.reason)
    median_delay_ms = median_of(each.delay_ms for each in segments)
    return MorphologyMeasurement(
        method=options.method,
        rhythm=options.rhythm,
        channels=pair.channels,
        median_delay_ms=median_delay_ms,
        median_r=median_of(each.r for each in segments),
        reason=(pair.reason or commonest(reasons)) if median_delay_ms is None else None,
        segments=tuple(segments),
        doubts=distinct(doubts),
    )


def segment_s(options: MorphologyOptions) -> float:
    return options.segment_s or PRESETS[options.rhythm][0]
