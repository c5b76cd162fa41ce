"""The commands that fit a beat, set a target and read the way to it."""

from typing import Literal

from eprig.device.client.replies import DipolesReply, GuidanceReply, TargetReply
from eprig.device.controller.jobs.job import Session
from eprig.device.controller.live.guiding import Guiding
from eprig.device.controller.server.requests import bounded, command
from eprig.device.files import ReadOptions

Baseline = Literal["auto", "paced", "tachycardia"]


class GuidanceCommands:
    def __init__(self, guiding: Guiding) -> None:
        self._guiding = guiding

    @command
    def dipoles(
        self,
        session: Session,
        *,
        start_s: float | None = None,
        end_s: float | None = None,
        baseline: Baseline = "auto",
        record: str = "",
        file_options: ReadOptions | None = None,
    ) -> DipolesReply:
        return self._guiding.dipoles(start_s, end_s, baseline, (record, file_options))

    @command
    def target(
        self,
        session: Session,
        *,
        start_s: float | None = None,
        end_s: float | None = None,
        at_s: float | None = None,
        baseline: Baseline = "auto",
        record: str = "",
        file_options: ReadOptions | None = None,
        clear: bool = False,
    ) -> TargetReply:
        guiding = self._guiding
        if clear:
            return guiding.clear(session.name)
        named = (record, file_options)
        return guiding.set_target((start_s, end_s), at_s, baseline, named, session.name)

    @command
    def guidance(
        self, session: Session, *, revision: int = -1, wait_s: float = 0.0, since: int = 0
    ) -> GuidanceReply:
        return self._guiding.latest(revision, bounded(wait_s), since)
