"""Checking a segment's DF against those around it.

The neighbours only propose a rate. The segment's own beats and spectrum decide, so that a true
change stands, however brief.
"""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from eprig.analysis.frequency import fundamental
from eprig.analysis.frequency.segments import TOO_FAST, DfSegment, Estimator, Reading

REACH = 4  # segments on each side
UNCONFIRMED = "its rate is unlike its neighbours', and its beats do not confirm it"

_FEWEST = 2  # neighbours with a rate
_AGREEING_SHARE = 0.6  # of them, which must lie near their median for it to replace a rate
_SUPPORTING_SHARE = 0.35  # or near the segment's own rate, for that to need no check
_NEAR = 1.2  # as a ratio
_STRAY = 1.3  # a rate this many times over or under that median is checked
_CONFIRMED_SHARE = 0.7  # of the time, in which the beats must keep to the stray rate
_CLEAR_REGULARITY = 0.5  # a wave has no beats to count; this share of its power confirms a rate
_RIVAL_SHARE = 0.2  # of the stray peak's power, for a peak at the usual rate to replace it


class Proposal(NamedTuple):
    """The median rate of a segment's neighbours, and whether they agree on it."""

    usual_hz: float
    agreed: bool


def proposals(segments: Sequence[DfSegment]) -> dict[int, Proposal]:
    """By index, the neighbours' rate for each segment that strays from it."""
    rates_hz = [each.alone_hz for each in segments]
    if max(filter(None, rates_hz), default=0) < _STRAY * min(filter(None, rates_hz), default=1):
        return {}
    found = {}
    for index, segment in enumerate(segments):
        around = [
            *rates_hz[max(index - REACH, 0) : index],
            *rates_hz[index + 1 : index + 1 + REACH],
        ]
        known_hz = [each for each in around if each]
        if segment.df_hz is None or len(known_hz) < _FEWEST:
            continue
        usual_hz = statistics.median(known_hz)
        strays = not 1 / _STRAY < segment.df_hz / usual_hz < _STRAY
        if strays and _share_near(known_hz, segment.df_hz) < _SUPPORTING_SHARE:
            found[index] = Proposal(usual_hz, _share_near(known_hz, usual_hz) >= _AGREEING_SHARE)
    return found


def reconsidered(reading: Reading, proposal: Proposal, estimator: Estimator) -> DfSegment:
    """A stray segment: as it was if its beats confirm it, else at the usual rate or withheld."""
    segment, power, envelope = reading
    usual_hz, agreed = proposal
    if segment.df_hz is None or power is None:
        return segment
    if envelope:
        confirmed = envelope.share_keeping_to(segment.df_hz, usual_hz) > _CONFIRMED_SHARE
    else:
        confirmed = (segment.regularity or 0) > _CLEAR_REGULARITY
    if confirmed:
        return segment
    low_hz, high_hz = estimator.search_hz
    near_hz = max(usual_hz / _NEAR, low_hz), min(usual_hz * _NEAR, high_hz)
    rival = fundamental.peak_between(power, estimator.grid, near_hz)
    bins = fundamental.band_bins(estimator.grid, estimator.search_hz)
    if agreed and rival and power[round(rival)] > _RIVAL_SHARE * power[bins].max():
        return estimator.with_df(segment, power, rival * estimator.grid.step_hz)
    if envelope is None and usual_hz <= high_hz:
        return segment  # with no beats to count, nothing speaks against it
    reason = TOO_FAST if usual_hz > high_hz else UNCONFIRMED
    return replace(segment, df_hz=None, reason=reason, regularity=None, organization=None)


def _share_near(rates_hz: Sequence[float], rate_hz: float) -> float:
    return statistics.fmean(1 / _NEAR < each / rate_hz < _NEAR for each in rates_hz)
