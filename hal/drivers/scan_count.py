"""Checks on a stream whose scans carry no numbers."""

from eprig.hal.errors import InstrumentError


class RateCheck:
    """Counts scans against the host's clock, since the rate may be shared among the channels.

    Data can be late but never early. So one moment at which the count has caught up proves the
    rate, and only a count that never catches up disproves it.
    """

    TOLERANCE = 0.03
    SLACK_S = 0.1
    PROVEN_AFTER_S = 3.0
    SHARED_AFTER_S = 4.0
    SHARED_BELOW = 0.55
    DISPROVEN_AFTER_S = 30.0

    def __init__(self, rate_hz: float, started_at: float) -> None:
        self._rate_hz = rate_hz
        self._started_at = started_at
        self._scans = 0
        self._best_share = 0.0
        self._proven = False

    def count(self, scans: int, now: float, *, more_waiting: bool) -> None:
        self._scans += scans
        elapsed_s = now - self._started_at
        if self._proven or elapsed_s < 1:
            return
        share = self._scans / self._rate_hz / elapsed_s
        self._best_share = max(self._best_share, share)
        tolerance = self.TOLERANCE + self.SLACK_S / elapsed_s
        self._proven = elapsed_s >= self.PROVEN_AFTER_S and abs(share - 1) <= tolerance
        shared = self._best_share < self.SHARED_BELOW
        overdue = elapsed_s > (self.SHARED_AFTER_S if shared else self.DISPROVEN_AFTER_S)
        if share > 1 + tolerance or (overdue and not self._proven and not more_waiting):
            raise InstrumentError(
                f"The DAQ gives about {share * self._rate_hz:.0f} scans a second, not "
                f"{self._rate_hz:g}, so its sample times would be wrong.",
                "Check its model and firmware.",
            )


class LossCheck:
    """Notices lost scans.

    The stream numbers nothing, so lost scans show only as a delay that is never made up.
    """

    PATIENCE_S = RateCheck.SHARED_AFTER_S + 1  # a wrong rate is the better explanation

    def __init__(self, rate_hz: float, started_at: float) -> None:
        self._rate_hz = rate_hz
        self._counted_at = self._hopeful_at = started_at
        self._behind_s = self._worst_s = 0.0

    def count(self, scans: int, now: float, *, more_waiting: bool) -> None:
        due_s = (now - self._counted_at) * (1 - RateCheck.TOLERANCE)
        self._behind_s = max(self._behind_s + due_s - scans / self._rate_hz, 0.0)
        self._counted_at = now
        self._worst_s = max(self._worst_s, self._behind_s)
        # The tolerance alone wears a delay down, which is not catching up.
        gained_s = self._worst_s - self._behind_s - RateCheck.TOLERANCE * (now - self._hopeful_at)
        if more_waiting or self._behind_s < RateCheck.SLACK_S or gained_s > RateCheck.SLACK_S:
            self._hopeful_at, self._worst_s = now, self._behind_s
        elif now - self._hopeful_at > self.PATIENCE_S:
            raise InstrumentError(
                f"Scans from the DAQ went missing, {now - self._hopeful_at:.0f} s ago or more; "
                "the samples since then are placed too early.",
                "Check its cable.",
            )


class ScanCount:
    """Watches a stream of unnumbered scans for a wrong rate and for losses."""

    def __init__(self, rate_hz: float, started_at: float) -> None:
        self._checks = RateCheck(rate_hz, started_at), LossCheck(rate_hz, started_at)

    def add(self, scans: int, now: float, *, more_waiting: bool) -> None:
        for check in self._checks:
            check.count(scans, now, more_waiting=more_waiting)
