"""Ties each of the controller's commands to the type of its reply."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Literal, overload

from eprig.device.client import replies
from eprig.hal.safety.wire import StopReply

JobCommand = Literal["start", "run", "follow", "attach", "pause", "resume", "abort"]


class Caller(ABC):
    """Anything through which the controller is asked. It checks the arguments itself."""

    @abstractmethod
    def send(self, command: str, arguments: Mapping[str, object]) -> object:
        """Send one request and return its reply, or raise the error that it holds."""

    @overload
    def call(self, command: Literal["hello"], /, **arguments: object) -> replies.RigDescription: ...
    @overload
    def call(self, command: Literal["status"], /, **arguments: object) -> replies.RigStatus: ...
    @overload
    def call(self, command: Literal["stop"], /, **arguments: object) -> StopReply: ...
    @overload
    def call(self, command: Literal["reset"], /, **arguments: object) -> replies.ResetReply: ...
    @overload
    def call(
        self, command: Literal["shutdown"], /, **arguments: object
    ) -> replies.ShutdownReply: ...
    @overload
    def call(self, command: Literal["ending"], /, **arguments: object) -> replies.EndingReply: ...
    @overload
    def call(self, command: JobCommand, /, **arguments: object) -> replies.JobReport: ...
    @overload
    def call(self, command: Literal["answer"], /, **arguments: object) -> replies.Done: ...
    @overload
    def call(self, command: Literal["note"], /, **arguments: object) -> replies.NoteReply: ...
    @overload
    def call(self, command: Literal["subject"], /, **arguments: object) -> replies.SubjectReply: ...
    @overload
    def call(self, command: Literal["events"], /, **arguments: object) -> replies.EventsReply: ...
    @overload
    def call(
        self, command: Literal["metrics"], /, **arguments: object
    ) -> replies.MetricsHistory: ...
    @overload
    def call(self, command: Literal["samples"], /, **arguments: object) -> replies.SamplesReply: ...
    @overload
    def call(self, command: Literal["outline"], /, **arguments: object) -> replies.OutlineReply: ...
    @overload
    def call(
        self, command: Literal["spectrum"], /, **arguments: object
    ) -> replies.SpectrumReply: ...
    @overload
    def call(self, command: Literal["dipoles"], /, **arguments: object) -> replies.DipolesReply: ...
    @overload
    def call(self, command: Literal["target"], /, **arguments: object) -> replies.TargetReply: ...
    @overload
    def call(
        self, command: Literal["guidance"], /, **arguments: object
    ) -> replies.GuidanceReply: ...
    def call(self, command: str, /, **arguments: object) -> object:
        return self.send(command, arguments)
