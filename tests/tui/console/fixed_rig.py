"""A console on a controller whose status never changes by itself."""

import math
from types import SimpleNamespace

from eprig.device.client.home import Home
from eprig.device.rig.rig_file import SIMULATED_RIG, parse_rig
from eprig.tui.console.app import ConsoleApp
from eprig.tui.console.event_log import EventLog
from eprig.tui.console.link import ControllerLink, StatusReport
from eprig.tui.console.views import Look
from tests.tui.console.driving import Answering
from tests.tui.console.views.fakes import fake_views

HOSTILE = "[red]a[/] \x1b[2J\x9b"
LIMITS = parse_rig(SIMULATED_RIG.read_text(), "rig").limits
RIG = {
    "experiment": "experiments/made",
    "text": SIMULATED_RIG.read_text(),
    "limits": {"rf": vars(LIMITS.rf), "pacing": vars(LIMITS.pacing)},
}
READINGS = {"power_w": None, "impedance_ohm": None, "temperature_c": 37.0, "pedal_down": False}
STATUS = {
    **dict.fromkeys(("trip", "trip_message", "trip_remedy", "alarm")),
    "state": "safe",
    "rig": "Bench 2",
    "simulated": True,
    "experiment": RIG["experiment"],
    "sample": 39_000,
    "time_s": 39.0,
    "lost_samples": 0,
    "recordings": [{"elapsed_s": 754.0}],
    "outputs": {},
    "readings": READINGS,
    "failures": dict.fromkeys(("daq", "stimulator", "rf", "thermometer", "pedal")),
    "pc": {"on_mains": False, "battery_percent": 82, "battery_left_s": 9000, "disk_free_mb": 118e3},
    "warnings": [],
    "metrics": {"ted_ms": 110.2, "captured_fraction": 1, "df_hz": None, "df_reason": "paced"},
    "jobs": [],
    "events": 4,
}
JOB = {
    "id": 2,
    "revision": 1,
    "name": "Lesion study",
    "owner": "eprig console",
    **dict.fromkeys(("is_run", "has_outputs", "attended", "yours"), True),
    "state": "running",
    "pausing": False,
    "holding": None,
    "question": None,
    "step": {"number": 5, "of": 9, "text": "Ablate at 30 W for 10 s"}
    | {"longest_s": 10, "elapsed_s": 6},
}
BURN = {"on": True, "waiting_for": None, "duration_s": 10, "elapsed_s": 6, "power_w": 30}
BURNING = {
    "state": "delivering",
    "outputs": {"rf": BURN},
    "readings": {"power_w": 30, "impedance_ohm": 101, "temperature_c": 55.6, "pedal_down": True},
    "metrics": STATUS["metrics"]
    | {"ted_ms": None, "ted_reason": "there is no pacing", "df_hz": 1.43},
    "jobs": [JOB],
}
TRIPPED = {
    "state": "tripped",
    "trip": "too_hot",
    "trip_message": "The probe is at 71.2 °C, over the limit of 70 °C.",
    "trip_remedy": "Let the tissue cool, and check the irrigation.",
    "lost_samples": 120,
    "failures": STATUS["failures"] | {"stimulator": "The stimulator does not answer."},
    "warnings": [
        "The PC may go to sleep: " + "no lock was granted. " * 6,
        "The disk is nearly full.",
    ],
}
EVENTS = [
    {"kind": "recording_started", "time_s": 0, "record": "001-whole.hea", "label": "whole"},
    {"kind": "note", "time_s": 12, "text": HOSTILE, "by": "eprig console (ann, pid 7)"},
    {"kind": "rf_started", "time_s": 17, "ticket": 1, "power_w": 30.0, "duration_s": 10.0},
    {"kind": "trip", "time_s": 25, "message": TRIPPED["trip_message"], "cause": "too_hot"},
]


def asking(text, settings):
    question = {"id": len(text), "text": text, "settings": settings}
    return {"jobs": [JOB | {"state": "holding", "question": question}]}


class FixedLink(ControllerLink):
    def __init__(self, home):
        super().__init__(home)
        self.aside = SimpleNamespace(call=self.answer_aside)
        self.set()

    def set(self, **changes):
        self.report = StatusReport(RIG, STATUS | changes, math.inf)

    def poll(self):
        pass

    def answer_aside(self, command, **arguments):
        return {"subject": {"id": "R7", "species": "rabbit", HOSTILE: HOSTILE}}


class FixedEvents:
    events = EVENTS

    def fetch(self, count):
        pass


def console(tmp_path, look=Look(), watching=False, **source):  # noqa: B008
    def views(home, rig, look):
        return [*fake_views(look, **source), EventLog(FixedEvents())]

    link = FixedLink(Home(tmp_path))
    return ConsoleApp(link, look, Answering(), watching=watching, make_views=views)
