"""The DF of many channels, a segment at a time, as a running rig gives them."""

from collections import deque
from dataclasses import dataclass

from eprig.analysis.frequency import neighbours
from eprig.analysis.frequency.dominant import default_estimator
from eprig.analysis.frequency.segments import DfSegment, Reading
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.species import Profile


@dataclass
class _Open:
    """A segment that later neighbours may still overrule, and the last ruling on it."""

    reading: Reading
    verdict: DfSegment
    proposal: neighbours.Proposal | None = None


class DfStream:
    """Gives what `dominant_frequency` would give for all the segments pushed so far."""

    def __init__(self, rate_hz: float, channels: int, profile: Profile) -> None:
        self._estimator = default_estimator(rate_hz, profile, "auto")
        reach = neighbours.REACH
        self._alone = [deque[DfSegment](maxlen=2 * reach + 1) for _ in range(channels)]
        self._open = [deque[_Open](maxlen=reach + 1) for _ in range(channels)]

    def push(self, segment: Floats) -> list[list[DfSegment]]:
        """Take the next (samples, channels). Each channel's list ends with that segment.

        Before it stand those that it may have revised.
        """
        readings = self._estimator.readings(segment.T.ravel())
        results = []
        for reading, alone, still_open in zip(readings, self._alone, self._open, strict=True):
            alone.append(reading.segment)
            still_open.append(_Open(reading, reading.segment))
            proposals = neighbours.proposals(list(alone))
            for index, each in enumerate(still_open, len(alone) - len(still_open)):
                self._rule(each, proposals.get(index))
            results.append([each.verdict for each in still_open])
        return results

    def _rule(self, each: _Open, proposal: neighbours.Proposal | None) -> None:
        if proposal is None:
            each.verdict = each.reading.segment
        elif proposal != each.proposal:
            each.verdict = neighbours.reconsidered(each.reading, proposal, self._estimator)
        each.proposal = proposal
