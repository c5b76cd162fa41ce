"""Whether the heart's own rhythm is fibrillation. While it is paced, that cannot be told."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eprig.analysis.frequency.rhythm import (
    BEYOND_SETTINGS,
    RhythmVerdict,
    follows_pacing,
    judge_rhythm,
)
from eprig.analysis.signals.checks import Floats
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import Lead, RhythmOptions
from eprig.device.measure.fitness import left_out_doubts, unfit_channels
from eprig.device.measure.pacing import PACED
from eprig.device.measure.result import (
    ChannelResult,
    Measurement,
    Row,
    commonest,
    distinct,
    labelled,
    plain_data,
)
from eprig.device.measure.selection import SEGMENT_S, Selection
from eprig.hal.errors import InputError

_WHILE_PACED = RhythmVerdict(None, None, PACED)
_PRECEDENCE = (None, False, True)
_TOO_SHORT = "the signal is shorter than one segment"


@dataclass(frozen=True)
class RhythmSegment:
    start_s: float
    fibrillating: bool | None
    df_hz: float | None
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class RhythmChannel(ChannelResult):
    lead: Lead
    fibrillating_fraction: float | None
    segments: tuple[RhythmSegment, ...]


@dataclass(frozen=True, kw_only=True)
class RhythmMeasurement(Measurement):
    lead: Lead
    segment_s: float
    channels: tuple[RhythmChannel, ...]

    def rows(self) -> Iterator[Row]:
        for label, channel in labelled(self.channels):
            for segment in channel.segments:
                yield {"channel": label, **plain_data(segment)}
            if not channel.segments:
                absent = dict.fromkeys(("start_s", "fibrillating", "df_hz"))
                yield {"channel": label, **absent, "reason": channel.reason}


def measure(selection: Selection, options: RhythmOptions) -> RhythmMeasurement:
    if not SEGMENT_S <= options.segment_s < math.inf:
        raise InputError("A verdict needs at least 2 s.", "Give a --segment-s of 2 or more.")
    selection.require_rows(options.segment_s)
    rate_hz, unfit = selection.rate_hz, unfit_channels(selection)
    size = round(options.segment_s * rate_hz)
    judged: dict[Channel, list[RhythmSegment]] = {channel: [] for channel in selection.channels}
    for piece in selection.of(each for each in judged if each not in unfit).pieces(size):
        for channel, signal in piece.each_channel():
            for start in range(piece.start, piece.stop - size + 1, size):
                found = _WHILE_PACED
                if not selection.paced_between(start, start + size):
                    segment = signal[start - piece.start :][:size]
                    found = _judge(selection, channel, segment, options)
                judged[channel].append(
                    RhythmSegment(start / rate_hz, found.fibrillating, found.df_hz, found.reason)
                )
    channels = []
    for channel, segments in judged.items():
        verdicts = [each.fibrillating for each in segments if each.fibrillating is not None]
        reason = unfit.get(channel) or commonest(each.reason for each in segments) or _TOO_SHORT
        channels.append(
            RhythmChannel(
                name=channel.name,
                number=channel.number,
                reason=None if verdicts else reason,
                lead=options.lead or lead_of(selection.of([channel])),
                fibrillating_fraction=statistics.fmean(verdicts) if verdicts else None,
                segments=tuple(segments),
            )
        )
    doubts = left_out_doubts(selection, unfit)
    reasons = (segment.reason for segments in judged.values() for segment in segments)
    doubts += [
        f"Some segments have no verdict: {why}."
        for why in distinct(filter(None, reasons))
        if why in BEYOND_SETTINGS
    ]
    if selection.paced:
        doubts.append("Segments in which the heart is being paced are not judged.")
    return RhythmMeasurement(
        lead=options.lead or lead_of(selection),
        segment_s=size / rate_hz,
        channels=tuple(channels),
        doubts=tuple(doubts),
    )


def verdict(selection: Selection, options: RhythmOptions) -> RhythmVerdict:
    """One verdict on the last unpaced stretch of a short span, by its most telling channel.

    One side of a lesion may fibrillate while the other follows more slowly.
    """
    stretches = selection.unpaced() if selection.paced else [selection]
    if not stretches:
        return _WHILE_PACED
    found = [_judge(selection, *each, options) for each in stretches[-1].each_channel()]
    return max(found, key=lambda each: (_PRECEDENCE.index(each.fibrillating), each.df_hz or 0))


def escapes_pacing(selection: Selection) -> bool:
    """Whether the first channel has plainly stopped following the last stimuli of a short span."""
    onsets = np.array(selection.stimuli, np.intp) - selection.start
    return (
        follows_pacing(selection.read()[:, 0], onsets, selection.rate_hz, selection.profile)
        is False
    )


def lead_of(selection: Selection) -> Lead:
    """What the channels' roles say that they are."""
    roles = {selection.signals.roles[each] for each in selection.channels} - {"sync"}
    return "ecg" if roles == {"ecg"} else "electrogram"


def _judge(
    selection: Selection, channel: Channel, signal: Floats, options: RhythmOptions
) -> RhythmVerdict:
    lead = options.lead or lead_of(selection.of([channel]))
    return judge_rhythm(
        signal, selection.rate_hz, species=selection.profile, lead=lead, above_hz=options.above_hz
    )
