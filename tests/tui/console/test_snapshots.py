"""Every screen and dialog at both sizes, from fixed data.

EPRIG_SNAPSHOTS=rewrite stores what is drawn. EPRIG_PICTURES=FOLDER also draws each as SVG.
"""

import math
import os
import runpy
from pathlib import Path

import pytest

from eprig.device.client.home import Home
from eprig.device.measure.views import origin as origin_fitting
from eprig.hal.errors import EprigError
from eprig.tui.console import review, terminal
from eprig.tui.console.app import ConsoleApp
from eprig.tui.console.link import StatusReport
from eprig.tui.console.views import Look, views_of
from tests.tui.console.driving import Answering, operate
from tests.tui.console.fixed_rig import (
    BURN,
    BURNING,
    HOSTILE,
    JOB,
    RIG,
    STATUS,
    TRIPPED,
    FixedLink,
    asking,
    console,
)
from tests.tui.console.settling import settle
from tests.tui.console.views import fake_torso
from tests.tui.console.views.fakes import fake_views

FOLDER = Path(__file__).with_name("snapshots")
SIZES = pytest.mark.parametrize("size", [(80, 24), (200, 60)], ids="{0[0]}x{0[1]}".format)


class Album:
    def __init__(self, name, size):
        self._path = FOLDER / f"{name}-{size[0]}x{size[1]}.txt"
        self._pages = []

    async def take(self, operator, name, *words):
        await operator.app.tick()
        await operator.sees(*words)
        await settle(operator.pilot)
        await operator.app.tick()
        await settle(operator.pilot)
        screen = operator.screen
        assert not set(screen) & set("\x1b\x9b")
        screen = terminal.to_ascii(screen) if operator.app.look.ascii else screen
        self._pages.append(f"==== {name}\n{screen}\n")
        if pictures := os.environ.get("EPRIG_PICTURES"):
            svg = runpy.run_path(str(Path(__file__).parents[3] / "docs" / "picture.py"))["svg"]
            Path(pictures, f"{self._path.stem}-{name}.svg").write_text(svg(operator.app), "utf-8")

    def compare(self):
        if os.environ.get("EPRIG_SNAPSHOTS") == "rewrite":
            self._path.write_text("".join(self._pages), "utf-8")
        assert "".join(self._pages) == self._path.read_text("utf-8")


@SIZES
def test_views_and_states(tmp_path, size):
    album, app = Album("views", size), console(tmp_path)

    async def script(operator):
        await operator.sees("Scope")
        for view in [*app.views[1:], app.views[0]]:
            operator.press("tab")
            await operator.until(lambda view=view: app.view is view)
            await album.take(operator, view.title.lower())
        app.link.set(**TRIPPED)
        await album.take(operator, "tripped", "TRIPPED")
        operator.press("f2")
        await album.take(operator, "details", "Experiment" if size[1] > 24 else "Trip")
        operator.type("q")
        app.link.report = StatusReport(
            RIG, STATUS, -math.inf, EprigError("The controller has gone.")
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("eprig.tui.text.wording.clock", lambda _: "0:03")
            await album.take(operator, "silent", "STATE UNKNOWN")
            app.link.set()

    operate(app, script, size)
    album.compare()


@SIZES
def test_dialogs(tmp_path, size):
    album, app = Album("dialogs", size), console(tmp_path)

    async def script(operator):
        await operator.sees("Scope")
        operator.press("ctrl+p")
        await album.take(operator, "palette", "Commands")
        for name, keys, word in [
            ("help", "?", "Help"),
            ("subject", "e", "rabbit"),
            ("record", "r", "Label"),
            ("note", "nPerfusate changed", "changed"),
            ("pace", "p3.333\t2\t60\tbefore", "before"),
            ("pace-confirm", "p3.333\t2\t60\tbefore\n", "Start pacing?"),
            ("ablate-refused", "a80\t30\n", "80 W"),
            ("protocols", "o", "lesion-study"),
            ("parameters", "odemo\n", "burn_s"),
            ("check", "odemo\n\n", "No problems"),
        ]:
            operator.press("ctrl+x")
            operator.type(keys)
            await album.take(operator, name, word)
        operator.press("ctrl+x")
        app.link.set(jobs=[JOB])
        operator.type("t")
        await album.take(operator, "abort", "Abort")
        operator.press("ctrl+x")
        frozen = {"power_w": 30, "duration_s": 10, "energy_j": 300}
        armed = {"state": "armed", "outputs": {"rf": BURN | {"on": False}}}
        app.link.set(**armed, **asking("Ablate at 30 W for 10 s?", frozen))
        await album.take(operator, "armed", "Pedal")
        app.link.set(**asking(f"Defibrillate the heart. {HOSTILE}", None))
        await album.take(operator, "prompt", "Lesion study asks")

    operate(app, script, size)
    album.compare()


@SIZES
@pytest.mark.parametrize("name", ["burn", "burn-watched-ascii"])
def test_a_burn(tmp_path, size, name):
    plainly = name != "burn"
    album, app = Album(name, size), console(tmp_path, Look(plainly), plainly, burning=True)
    app.link.set(**BURNING)

    async def script(operator):
        await operator.sees("Scope")
        operator.type(str([view.title for view in app.views].index("Lesion") + 1))
        await album.take(operator, "lesion", "DELIVERING")

    operate(app, script, size)
    album.compare()


@SIZES
def test_review(tmp_path, monkeypatch, size):
    monkeypatch.setattr(review, "review_views", lambda *_: fake_views(live=False))
    album = Album("review", size)
    app = review.ReviewApp(Home(tmp_path), tmp_path / "made.csv", Look())
    operate(app, lambda operator: album.take(operator, "scope", "REVIEW"), size)
    album.compare()


@SIZES
def test_origin(tmp_path, monkeypatch, size):
    monkeypatch.setattr(origin_fitting, "latest_beat", lambda *_: (2000, 2060))
    monkeypatch.setattr(origin_fitting, "fit", fake_torso.fixed_fit)
    look, remote = Look(ascii=size == (80, 24)), fake_torso.FakeRemote()
    remote.hear([9, -4, 2], [6, -3, 1.5])
    views = views_of(fake_torso.source(live=True), look, remote)[-1:]
    app = ConsoleApp(FixedLink(Home(tmp_path)), look, Answering(), make_views=lambda *_: views)
    album = Album("origin", size)

    async def script(operator):
        await album.take(operator, "set-up", "Unrolled")
        for name, keys, word in [
            ("torso", "s", "Preset"),
            ("plan", "\nspig\n", "A plan"),
            ("trajectory", "m", "Position"),
            ("bad fit", "z,", "BAD FIT"),
            ("measures", "mx", "The suggested exit"),
            ("guide", "m", "Distance"),
        ]:
            operator.type(keys)
            await album.take(operator, name, word)

    operate(app, script, size)
    album.compare()
