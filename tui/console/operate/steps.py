"""Pacing and ablating by hand: settings, a check against the rig's limits, then confirmation."""

import math
from functools import partial

from rich.text import Text

from eprig.device.client.replies import RigDescription
from eprig.device.text import toml_file
from eprig.hal.errors import InputError, Refused
from eprig.hal.messages import Message
from eprig.hal.settings import Problem
from eprig.tui.console.dialogs import Field, Form
from eprig.tui.console.link import ControllerLink
from eprig.tui.console.operate.background import BackgroundCalls
from eprig.tui.console.operate.confirm import SETTINGS, Confirm, settings_table
from eprig.tui.console.shell import Shell

LABEL_HINT = "such as before or after"


class ManualSteps:
    """The forms that start one pacing train or one burn."""

    def __init__(self, shell: Shell, link: ControllerLink, background: BackgroundCalls) -> None:
        self._shell, self._link, self._background = shell, link, background
        # No dose is suggested: the first of each has to be typed.
        self._last: dict[str, dict[str, str]] = {"pace": {"width_ms": "2", "biphasic": "no"}}

    def pace(self, rig: RigDescription) -> None:
        if self._lacks(rig, "stimulator", "stimulator"):
            return
        keys = ("rate_hz", "current_ma", "duration_s", "width_ms")
        biphasic = Field("biphasic", "Biphasic", self._last["pace"]["biphasic"], "yes or no")
        *first, width = self._numbers("pace", keys, rig["limits"]["pacing"])
        fields = [*first, self._label("pace"), width, biphasic]
        self._shell.open(Form("Pace", fields, "review", partial(self._check, rig, "pace")))

    def ablate(self, rig: RigDescription) -> None:
        if self._lacks(rig, "rf", "RF generator"):
            return
        fields = self._numbers("ablate", ("power_w", "duration_s"), rig["limits"]["rf"])
        fields.append(self._label("ablate"))
        self._shell.open(Form("Ablate", fields, "arm", partial(self._check, rig, "ablate")))

    def _lacks(self, rig: RigDescription, kind: str, name: str) -> bool:
        if lacking := kind not in toml_file.loads(rig["text"]):
            self._link.tell(f"This rig has no {name}.")
        return lacking

    def _numbers(self, do: str, keys: tuple[str, ...], limits: Message) -> list[Field]:
        last = self._last.get(do, {})
        return [
            Field(key, name, last.get(key, ""), f"{unit}, up to {limits[f'max_{key}']:g}")
            for key in keys
            for name, unit in [SETTINGS[key]]
        ]

    def _label(self, do: str) -> Field:
        return Field("label", "Label", self._last.get(do, {}).get("label", ""), LABEL_HINT)

    def _check(self, rig: RigDescription, do: str, form: Form) -> None:
        settings = {key: _read(key, text) for key, text in form.values.items()}
        self._last[do] = form.values
        step = {"do": do} | settings
        start = partial(self._link.own, "start", step=step, tethered=False)

        def answer(yes: bool) -> None:
            if yes:
                self._background.energise(start)

        def judge() -> bool:
            asks = _controller_asks(rig, step)
            if asks and (trouble := self._shell.presence.trouble):
                raise Refused(f"This needs an operator who is known to be there. {trouble}")
            return asks

        def go_on(controller_asks: bool) -> None:
            if controller_asks:
                self._background.energise(start)
                return

            def content(width: int) -> list[Text]:
                return [*settings_table(settings, width), Text()]

            self._shell.open(Confirm("Start pacing?", content, answer, must_fit=True))

        self._background.run(judge, go_on, form)


def _read(key: str, text: str) -> object:
    if key == "label":
        return text
    if key == "biphasic":
        if text.lower() not in ("yes", "no"):
            raise InputError("Biphasic must be yes or no.")
        return text.lower() == "yes"
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise InputError(f"{SETTINGS[key][0]} must be a number above 0.")


def _controller_asks(rig: RigDescription, table: Message) -> bool:
    """Whether the controller will ask before it starts, by its own rule. Raises what it refuses."""
    from eprig.device.protocol.check import Inspector
    from eprig.device.protocol.plan import plan_step
    from eprig.device.rig.rig_file import parse_rig

    problems: list[Problem] = []
    if (step := plan_step(table).build({}, problems)) is None:
        raise InputError(" ".join(problem.message for problem in problems))
    inspector, needs = Inspector(parse_rig(rig["text"], "the running rig")), step.needs()
    for objection in inspector.objections_to(step, needs):
        raise objection
    return inspector.needs_operator(needs)
