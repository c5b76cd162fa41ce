"""Choosing a protocol, setting its parameters, checking it and starting it."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from rich.text import Text

from eprig.device.client.replies import RigDescription
from eprig.device.protocol import library
from eprig.device.text import toml_file
from eprig.hal.errors import InputError
from eprig.hal.messages import Message
from eprig.tui.console import palette
from eprig.tui.console.dialogs import Field, Form, Menu, MenuItem
from eprig.tui.console.label import one_line, spread, wrapped
from eprig.tui.console.link import ControllerLink
from eprig.tui.console.operate.background import BackgroundCalls
from eprig.tui.console.operate.confirm import Confirm
from eprig.tui.console.shell import Shell
from eprig.tui.text.wording import clock

if TYPE_CHECKING:
    from eprig.device.protocol.check import Forecast

Loaded = tuple[str, str, Message]  # text, source, parameters


class ProtocolLauncher:
    """Leads from the choice of a protocol, through its parameters and check, to its start."""

    def __init__(self, shell: Shell, link: ControllerLink, background: BackgroundCalls) -> None:
        self._shell, self._link, self._background = shell, link, background
        self._last_path = ""

    def choose(self, rig: RigDescription) -> None:
        choices = []
        for name, path in library.bundled().items():
            text = path.read_text("utf-8")
            edit = partial(self._edit, rig, (text, name, _defaults(text, name)))
            choices.append(MenuItem(name, toml_file.loads(text)["description"], edit))
        own = "Your own protocol, or an experiment whose last run to repeat"

        def file(typed: str) -> MenuItem:
            return MenuItem("A file…", own, partial(self._ask_path, rig, typed))

        self._shell.open(Menu("Protocol", [*choices, file("")], otherwise=file))

    def _ask_path(self, rig: RigDescription, typed: str) -> None:
        def submit(form: Form) -> None:
            if not (path := form.values["path"]):
                raise InputError("Give the path of a file on the rig's PC.")
            self._last_path = path
            self._background.run(partial(_load, path), partial(self._edit, rig), form)

        fields = [Field("path", "Path", typed or self._last_path)]
        self._shell.open(Form("Protocol file", fields, "open", submit))

    def _edit(self, rig: RigDescription, loaded: Loaded) -> None:
        text, source, defaults = loaded
        shown = {
            name: value if isinstance(value, str) else json.dumps(value, default=str)
            for name, value in defaults.items()
        }

        def check(form: Form) -> None:
            values = defaults | {
                name: typed if isinstance(defaults[name], str) else toml_file.typed_value(typed)
                for name, typed in form.values.items()
                if name in shown and typed != one_line(shown[name]).strip()
            }
            work = partial(_forecast, rig, text, source, values)
            self._background.run(work, partial(self._offer, values), form)

        fields = [Field(name, name, value) for name, value in shown.items()]
        form = Form(f"Parameters of {Path(source).name}", fields, "check", check)
        self._shell.open(form)
        if not fields:
            check(form)

    def _offer(self, values: Message, forecast: Forecast) -> None:
        plan = forecast.plan

        def answer(yes: bool) -> None:
            request = {"text": plan.text, "source": plan.source, "parameters": values}
            if yes:
                self._background.energise(partial(self._link.own, "run", tethered=False, **request))

        drawn: dict[int, list[Text]] = {}

        def content(width: int) -> list[Text]:
            if width not in drawn:
                drawn[width] = _timeline(forecast, width)
            return drawn[width]

        self._shell.open(Confirm(f"Run {plan.name}?", content, answer))


def _load(path: str) -> Loaded:
    text, source, stored = library.load(Path(path).expanduser())
    return text, source, _defaults(text, source) | stored


def _defaults(text: str, source: str) -> Message:
    from eprig.device.protocol.plan import FORMAT_VERSION

    parameters = toml_file.parse(text, source, FORMAT_VERSION).get("parameters")
    return parameters if isinstance(parameters, dict) else {}


def _forecast(rig: RigDescription, text: str, source: str, values: Message) -> Forecast:
    from eprig.device.protocol.check import check
    from eprig.device.rig.rig_file import parse_rig

    return check(text, source, parse_rig(rig["text"], "the running rig"), values)


def _timeline(forecast: Forecast, width: int) -> list[Text]:
    rf = "an unknown energy" if forecast.energy_j is None else f"{forecast.energy_j:.0f} J"
    totals = (
        f"No problems. At most {clock(forecast.longest_s)}, {rf} of RF, "
        f"{forecast.disk_mb:.1f} MB of disk and {forecast.battery_s / 60:.0f} min of battery."
    )
    lines = wrapped(totals, width, "bold")
    for note in forecast.notes:
        lines += wrapped(note, width, "yellow")
    for entry in forecast.timeline:
        step = Text.assemble((f"{clock(entry.starts_s):>7}  ", palette.QUIET), one_line(entry.text))
        marks = []
        if entry.estimated:
            marks.append("estimate")
        if entry.needs_operator:
            marks.append("asks")
        lines.append(spread(step, Text(", ".join(marks), "yellow"), width))
    return [*lines, Text()]
