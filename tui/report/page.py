"""Puts the sections on one page, so that none can cost another."""

from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version

from eprig.analysis.signals.checks import AnalysisError
from eprig.hal.errors import EprigError
from eprig.tui.report.contents import Absent, Contents
from eprig.tui.report.markup import Html, absent, facts, in_words, tag
from eprig.tui.report.sections import SECTIONS, Section, attention
from eprig.tui.report.sections.provenance import read_manifest
from eprig.tui.report.style import STYLE
from eprig.tui.text.tables import counted
from eprig.tui.text.wording import clock

_ATTENTION = "Trips, gaps and warnings"
_MOST_SUBJECT_FIELDS = 60
_HEAD = f"""<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>{STYLE}</style>"""


@dataclass(frozen=True)
class _Part:
    title: str
    pieces: list[Html]
    reason: str | None  # why it is absent, or ends early

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(",", "").replace(" ", "-")


def build_page(contents: Contents) -> str:
    parts = [_make(title, section, contents) for title, section in SECTIONS.items()]
    # Made last, since reading the samples is what finds their damage.
    parts.insert(0, _make(_ATTENTION, attention.section, contents))
    shown = [part for part in parts if part.pieces]
    if missing := [(part.title, part.reason) for part in parts if part.reason and not part.pieces]:
        shown.append(_Part("Not in this report", [facts(missing)], None))
    body = tag(
        "body",
        _header(contents),
        tag("nav", *(tag("a", part.title, href=f"#{part.anchor}") for part in shown)),
        tag("main", *map(_section, shown)),
        tag(
            "footer",
            f"Written by eprig {version('eprig')} on {datetime.now(UTC):%Y-%m-%d %H:%M} UTC. "
            "For research only, never for patients.",
        ),
        class_="simulated" * contents.simulated,
    )
    title = tag("title", "SIMULATED: " * contents.simulated, f"{contents.name} · eprig report")
    page = tag("html", tag("head", Html(_HEAD), title), body, lang="en")
    return f"<!DOCTYPE html>\n{page.source}\n"


def _make(title: str, section: Section, contents: Contents) -> _Part:
    pieces: list[Html] = []
    try:
        for piece in section(contents):
            pieces.append(piece)
    except Absent as error:
        return _Part(title, pieces, str(error))
    except Exception as error:  # noqa: BLE001 (the other sections are still worth having)
        cause = error.message if isinstance(error, EprigError) else str(error)
        if not isinstance(error, EprigError | AnalysisError):
            cause = f"{type(error).__name__}: {cause}"
        contents.warnings.append(f"The section “{title}” could not be finished: {cause}")
        return _Part(title, pieces, f"This could not be finished: {cause}")
    return _Part(title, pieces, None)


def _section(part: _Part) -> Html:
    ending = [absent(part.reason)] if part.reason else []
    return tag("section", tag("h2", part.title), *part.pieces, *ending, id=part.anchor)


def _header(contents: Contents) -> Html:
    kind = "Experiment report" if contents.experiment else "Recording report"
    pieces = [tag("p", kind, class_="kind"), tag("h1", contents.name)]
    if contents.simulated:
        warning = " These signals come from a simulation, and say nothing of real hearts."
        pieces.append(tag("p", tag("strong", "SIMULATED"), warning, class_="banner"))
    if contents.experiment and (replay := contents.experiment.replay):
        warning = f" These signals were played back from {replay}, and not measured anew."
        pieces.append(tag("p", tag("strong", "REPLAY"), warning, class_="banner"))
    return tag("header", *pieces, facts(_summary(contents)))


def _summary(contents: Contents) -> list[tuple[str, str]]:
    if (experiment := contents.experiment) is None:
        recording = contents.recordings[0].recording
        channels = f"{counted(len(recording.channels), 'channel')} at {recording.rate_hz:g} Hz"
        return [("Signals", channels), ("Length", f"{recording.duration_s:g} s")]
    subject = [(f"Subject: {key}", in_words(value)) for key, value in experiment.subject.items()]
    if len(subject) > _MOST_SUBJECT_FIELDS:
        subject[_MOST_SUBJECT_FIELDS:] = [("Subject", "further fields are left out")]
    ends_s = [each.start_s + each.recording.duration_s for each in contents.recordings]
    length_s = max([0, *ends_s, *map(contents.time_s, experiment.events[-1:])])
    created = str(read_manifest(experiment).get("created_utc", ""))[:16].replace("T", " ")
    protocols = dict.fromkeys(str(each.get("name")) for each in experiment.protocols)
    burns = counted(len(contents.events("rf_started")), "burn")
    return [
        *(subject or [("Subject", "not stated")]),
        ("Began", f"{created} UTC" if created else "not stated"),
        ("Protocol", "; ".join(protocols) or "none"),
        (
            "Contents",
            f"{counted(len(contents.recordings), 'recording')} and {burns} in {clock(length_s)}",
        ),
        ("Signals", f"{counted(len(experiment.channels), 'channel')} at {experiment.rate_hz:g} Hz"),
    ]
