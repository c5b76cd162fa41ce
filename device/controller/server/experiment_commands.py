"""The commands for the experiment's notes, subject and events."""

from eprig.device.client.replies import EventsReply, NoteReply, SubjectReply
from eprig.device.controller.acquisition.journal import Journal
from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.controller.jobs.job import Session
from eprig.device.controller.server.requests import command
from eprig.device.protocol.plan import LONGEST_TEXT, Table
from eprig.device.store.experiment_writer import ExperimentWriter
from eprig.hal.errors import EprigError, InputError

MOST_SUBJECT_FIELDS = 50


class ExperimentCommands:
    def __init__(
        self, experiment: ExperimentWriter, journal: Journal, acquisition: Acquisition
    ) -> None:
        self._experiment = experiment
        self._journal = journal
        self._acquisition = acquisition

    @command
    def note(self, session: Session, *, text: str) -> NoteReply:
        if not 0 < len(text) <= LONGEST_TEXT:
            raise InputError(f"A note must have 1 to {LONGEST_TEXT} characters.")
        if self._journal.crowded:
            raise EprigError("Too many events are waiting for the disk.", "Try again shortly.")
        self._journal.add("note", text=text, by=session.name)
        return {"waiting": self._journal.failure}

    @command
    def subject(self, session: Session, *, changes: Table | None = None) -> SubjectReply:
        experiment = self._experiment
        if changes:
            fields = experiment.subject | changes
            for key, value in changes.items():
                if not isinstance(value, str):
                    raise InputError(f"A subject's details are text: put `{key}` in quotes.")
                if len(key + value) > LONGEST_TEXT:
                    raise InputError(f"A detail may have at most {LONGEST_TEXT} characters.")
            if len(fields) > MOST_SUBJECT_FIELDS:
                raise InputError(f"A subject has at most {MOST_SUBJECT_FIELDS} details.")
            experiment.update_subject(changes, sample=self._acquisition.sample_now())
        return {"subject": experiment.subject}

    @command
    def events(self, session: Session, *, after: int = 0) -> EventsReply:
        events, count = self._journal.since(after)
        return {"events": events, "count": count}
