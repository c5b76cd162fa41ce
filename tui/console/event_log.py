"""The event log as a view, newest at the bottom."""

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Protocol

from rich.text import Text
from textual.binding import Binding
from textual.widget import Widget

from eprig.device.client.connection import Connection
from eprig.device.client.home import Home
from eprig.device.client.replies import RigStatus
from eprig.device.store.experiment import Event, Experiment
from eprig.hal.errors import EprigError
from eprig.tui.console import palette
from eprig.tui.console.label import fitted, one_line, wrapped
from eprig.tui.console.link import NAME
from eprig.tui.console.poller import Poller
from eprig.tui.console.views import View
from eprig.tui.text import wording

MOST_KEPT = 5000
FETCH_S = 0.3
_GUTTER = 29
_UNLISTED = ("rf_reading", "guidance")  # several a second; the Lesion and Origin views draw them
_PLUMBING = {"kind", "sample", "time_s", "utc", "job", "ticket", "sha256", "at", "first_sample"}
# With these, the controller's start alone would fill a small screen. The report lists the limits.
_SET_UP = {"limits", "instruments", "rig_text", "controller_id"}
_SENTENCES = ("text", "message", "remedy", "reason")
_STYLES = {
    **dict.fromkeys(("trip", "alarm", "gap"), f"bold {palette.FAULT}"),
    **dict.fromkeys(("warning", "refused", "command_failed", "stop"), "yellow"),
    **dict.fromkeys(("rf_started", "rf_ended", "train_started", "train_ended"), "bright_magenta"),
    "note": "bright_cyan",
}


class Events(Protocol):
    """Where the event log view gets its events."""

    events: Sequence[Event]

    def fetch(self, count: int) -> None:
        """Blocks while it catches up with a log of `count` events."""


class StoredEvents:
    """The events of a stored experiment."""

    def __init__(self, experiment: Experiment) -> None:
        self.events: Sequence[Event] = _listed(experiment.events)

    def fetch(self, count: int) -> None:
        pass


class LiveEvents:
    """The latest events of the running controller."""

    def __init__(self, home: Home) -> None:
        self.events: Sequence[Event] = ()
        self._home = home
        self._count = 0

    def fetch(self, count: int) -> None:
        if count <= self._count:
            return
        with suppress(EprigError), Connection(self._home, NAME) as connection:
            news = connection.call("events", after=self._count)
            self._count = news["count"]
            self.events = [*self.events, *_listed(news["events"])][-MOST_KEPT:]


class EventLog(View):
    """The view that lists events, and follows the newest unless scrolled back."""

    title = "Events"
    BINDINGS = [  # noqa: RUF012
        Binding("up", "move(-1)", "Earlier"),
        Binding("down", "move(1)", "Later"),
        Binding("pageup", "move(-10)", "Ten earlier", show=False),
        Binding("pagedown", "move(10)", "Ten later", show=False),
        Binding("home", f"move(-{1 << 30})", "First event", show=False),
        Binding("end", f"move({1 << 30})", "Follow the newest"),
    ]

    def __init__(self, source: Events) -> None:
        super().__init__()
        self._source = source
        self._count = 0
        self._drawn: Sequence[Event] = ()
        self._held: Sequence[Event] = ()  # the log as it was when the reader went back
        self._end: int | None = None
        # Also while hidden, since the controller remembers only its latest events.
        self._poller = Poller(lambda: source.fetch(self._count), FETCH_S)

    def on_mount(self) -> None:
        self._poller.start()

    def on_unmount(self) -> None:
        self._poller.close()

    def show_status(self, status: RigStatus | None) -> None:
        if status:
            self._count = status["events"]
        if self.display and self._source.events is not self._drawn:
            self.refresh()

    def action_move(self, by: int) -> None:
        if self._end is None:
            self._held = self._source.events
        end = (len(self._held) if self._end is None else self._end) + by
        end = max(end, self._first_page())
        self._end = end if end < len(self._held) else None
        self.refresh()

    def render(self) -> Text:
        width, height = self.size
        self._drawn = self._source.events
        events = self._drawn if self._end is None else self._held[: self._end]
        lines: deque[Text] = deque()
        for event in reversed(events):
            if len(lines) >= height - 1:
                break
            lines.extendleft(reversed(describe(event, width)))
        heading = f"{'Time':>8}  {'Event':<{_GUTTER - 10}}"
        heading += "Details" if self._end is None else "Scrolled back: End shows the newest"
        shown = list(lines)[max(len(lines) - height + 1, 0) :]
        return Text("\n").join([fitted(Text(heading, f"underline {palette.QUIET}"), width), *shown])

    def _first_page(self) -> int:
        # Just after a switch to this view, its own size is not known yet.
        rows, (width, height) = 0, self.size or self.query_ancestor("*", Widget).size
        for count, event in enumerate(self._held):
            if (rows := rows + len(describe(event, width))) >= height:
                return max(count, 1)
        return len(self._held)


def describe(event: Event, width: int) -> list[Text]:
    kind = one_line(str(event["kind"]))
    hidden = _PLUMBING | _SET_UP
    details = _words({key: value for key, value in event.items() if key not in hidden})
    lead = Text.assemble(
        (f"{wording.clock(max(event['time_s'], 0)):>8}  ", palette.QUIET),
        fitted(Text(kind.replace("_", " "), _STYLES.get(kind, "")), _GUTTER - 10),
    )
    first, *rest = wrapped(one_line(details), max(width - _GUTTER, 10))
    return [lead + first, *(Text(" " * _GUTTER) + line for line in rest)]


def _words(details: Mapping[str, Any]) -> str:
    sentences = [str(details[key]) for key in _SENTENCES if details.get(key)]
    values = []
    for key, value in details.items():
        if key in _SENTENCES or key == "earlier" or value in (None, "", [], {}):
            continue
        if isinstance(value, dict):
            values.append(_words(value))
        elif isinstance(value, list):
            values.append(f"{key} ({len(value)} values)")
        elif key == "by":
            values.append(f"by {str(value).partition(' (')[0]}")
        elif isinstance(value, bool):
            values.append(f"{key}={'yes' if value else 'no'}")
        else:
            values.append(f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}")
    return "  ".join([*sentences, *values])


def _listed(events: Sequence[Event]) -> list[Event]:
    return [event for event in events if event["kind"] not in _UNLISTED]
