"""The Origin view: on a known dipole, on a real torso tank, and on a simulated rig."""

import re

import numpy as np
import pytest

from eprig.device.rig.rig_file import BUNDLED
from eprig.tui.console.views import Look, review_views, views_of
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink
from eprig.tui.console.views.measuring import RF_FIRST
from eprig.tui.console.views.origin.guide_panel import GuideReadings, draw_guide
from eprig.tui.console.views.origin.projection import Camera, Projection
from eprig.tui.main import main
from tests.support.waiting import wait_until
from tests.tui.console import driving
from tests.tui.console.views import fake_torso
from tests.tui.console.views.fake_torso import NOISY, ONSETS, PLACES_MM, SAMPLES, FakeRemote
from tests.tui.console.views.fakes import fake_views
from tests.tui.console.views.host import drive
from tests.tui.console.views.test_views import BURNING


def origin(remote=None, may_command=True, look=Look(), **options):  # noqa: B008
    view = views_of(fake_torso.source(live=remote is not None, **options), look, remote)[-1]
    view.may_command = may_command
    return view


def position(screen):
    return [float(n) for n in re.search(r"Position +(\S+), (\S+), (\S+) mm", screen).groups()]


def guide(remote, now=SAMPLES):
    canvas = Canvas(80, 16)
    guide = GuideReadings(remote.guidance(None), now, 1000)
    draw_guide(canvas, Box(0, 0, 80, 16), guide, Camera(tilt_deg=0), keyed=True)
    return canvas


def test_there_is_no_tab_without_body_leads():
    assert "Origin" not in [view.title for view in fake_views()]


def test_the_beat_follows_the_scope_its_cursors_and_the_keys():
    view = origin()

    async def script(press, _):
        screen = await press()
        assert f"Dropped (X): {NOISY}: its noise" in screen
        assert "Baseline: paced (automatic)" in screen
        assert "Guide" not in screen
        assert position(await press("m")) == pytest.approx(PLACES_MM[0], abs=2)
        assert position(await press("]")) == pytest.approx(PLACES_MM[1], abs=2)
        assert "No QRS was found" in await press("[", "[")
        for cursors in ([ONSETS[3] - 10, ONSETS[3] + 70], [ONSETS[2] + 200, SAMPLES - 1]):
            view.shared.cursors = cursors
            view.ask()
            assert position(await press()) == pytest.approx(PLACES_MM[3], abs=2)
        assert "Baseline: tachycardia (your choice)" in await press("M", "B", "B")
        assert "Stored data is never changed" in await press("m", "enter")

    drive([view], script)


@pytest.mark.parametrize(
    ("scale", "words"), [([0.1] * 3, "wrong unit"), ([0, 0, 1], "lie in a line")]
)
def test_impossible_positions_are_explained(scale, words):
    async def script(press, _):
        assert words in " ".join((await press()).split())

    drive([origin(positions_mm=fake_torso.LAYOUT.positions_mm * scale)], script)


def test_a_bad_fit_in_the_tank_is_said_in_words(data):
    folder = data / "utah_tank_sock"
    view = review_views(folder / "tank.csv", Look(True), None, folder / "tank_electrodes.csv")[-1]

    async def script(press, _):
        await press("m")
        fitted = view.state.fitted
        for time_ms in (169, 174, 180):
            wanted = fitted.path.index_at(time_ms / 1000 - fitted.zero_s)
            view.action_sample(wanted - view.state.index(fitted))
            screen = await press()
            verdict = "BAD FIT" if time_ms == 169 else "One dipole fits"
            assert f"{verdict} at 0.{time_ms} s" in screen
            assert screen.isascii()
            assert "?" not in screen

    drive([view], script)


@pytest.mark.parametrize("size", [(1, 1), (12, 4), (40, 9)])
def test_every_page_draws_at_any_size(size):
    remote = FakeRemote()
    remote.hear([3, 2, 1])
    view = origin(remote)

    async def script(press, _):
        for _ in range(4):
            await press("+", "k", "m")
            assert view.trouble is None
        assert view.page == "Set-up"

    drive([view], script, size)


def test_the_operator_accepts_or_changes_the_exit():
    view = origin(remote := FakeRemote())

    async def script(press, _):
        exit_s = float(re.search(r"exit, is at (\S+) s", await press("m"))[1])
        await press("enter")
        wait_until(lambda: remote.requests)
        await press("right", "right", "enter")
        wait_until(lambda: len(remote.requests) == 2)
        (_, accepted), (command, changed) = remote.requests
        assert accepted["start_s"] < ONSETS[-1] / 1000 + 0.02 < accepted["end_s"]
        assert (command, changed) == ("target", accepted | {"at_s": pytest.approx(exit_s + 0.002)})
        await press("m", "m", "right", "[", "b")
        wait_until(lambda: len(remote.moves) == 2)
        assert sorted(remote.moves) == [[0, -1, 0], [2, 0, 0]]

    drive([view], script)


@pytest.mark.parametrize("watching", [True, False])
def test_a_watcher_stores_nothing_and_only_a_simulated_tip_has_keys(watching):
    view = origin(remote := FakeRemote(), may_command=not watching)
    view.source.simulated = watching

    async def script(press, _):
        await press("m")
        if watching:
            assert "only watches" in await press("enter")
        assert "move the tip" not in await press("m", "m", "right", "f")
        assert not remote.requests + remote.moves

    drive([view], script)


def test_nothing_is_fitted_during_a_burn():
    view = origin(FakeRemote())
    view.status = BURNING

    async def script(press, _):
        assert RF_FIRST in await press()
        assert view.state is None
        assert "cannot change while RF" in await press("m", "enter")

    drive([view], script)


def test_the_guide_zooms_in_and_waits_for_steady_beats():
    remote = FakeRemote()
    remote.hear([30, -4, 0])
    text = guide(remote).text()
    assert re.search(r"30.0 mm left +→", text)
    assert re.search(r"4.0 mm back +b", text)
    row = next(line for line in text.splitlines() if "+" in line)
    assert row.index("●") < row.index("+")  # to the subject's right of the target
    far_mm = float(re.search(r"─ (\d+) mm", text)[1])
    remote.hear([1, 0, 0], [0, 1, 0])
    assert "read within" not in guide(remote).text()
    remote.hear([0, 0, 1])
    text = guide(remote).text()
    assert "The last 3 beats read within 2 mm" in text
    assert float(re.search(r"─ (\d+) mm", text)[1]) <= far_mm / 5


def test_an_old_or_superseded_reading_never_looks_current():
    remote = FakeRemote()
    remote.hear(*[[1, 0, 0]] * 3)
    old = guide(remote, now=SAMPLES + 5000)
    assert "OLD: 1.0 mm, 5 s ago" in old.text()
    assert "at 2.5 Hz" in old.text()
    remote.hear([0, 0, 0], reason="no beat starts at the stimulus")
    failed = guide(remote)
    assert "no reading: no beat starts" in failed.text()
    for canvas in (old, failed):
        assert "Distance  --" in canvas.text()
        assert "read within" not in canvas.text()


def test_turning_keeps_lengths_and_a_close_zoom_is_cut_to_the_box():
    for camera in (Camera(turn, tilt) for turn in range(0, 360, 45) for tilt in (-90, 0, 30)):
        np.testing.assert_allclose(camera.axes() @ camera.axes().T, np.eye(3), atol=1e-12)
    assert Camera(90, 0).axes()[2] == pytest.approx([1, 0, 0])
    assert str(Camera(90, 0)) == "from the left"
    canvas = Canvas(12, 5)
    space = Projection(canvas, Box(1, 1, 10, 3), Camera(0, 0).axes(), [0, 0, 0], 1e-3)
    space.line([[-1e3, 0, 0], [1e3, 0, 0], [np.nan] * 3, [0, 0, 1e3]], Ink.MARK)
    assert np.argwhere(canvas.inks).tolist() == [[2, x] for x in range(1, 11)]


def test_a_rig_needs_sim(capsys):
    assert main(["console", "--rig", "torso"]) == 2
    assert "Add `--sim`" in capsys.readouterr().err


def test_the_target_is_the_dipole_shown_and_the_keys_move_the_tip(start_rig):
    rig = start_rig(text=(BUNDLED / "torso.toml").read_text())

    async def script(operator):
        await operator.until(lambda: rig.status()["sample"] > 3 * rig.link.rig["rate_hz"])
        operator.type("8")
        await operator.sees("Baseline:")
        operator.type("m")
        shown = position(await operator.sees("The suggested exit"))
        operator.type("\n")
        await operator.sees("The target is stored")
        (event,) = rig.events("target")
        assert event["position_mm"] == pytest.approx(shown, abs=0.3)
        operator.type("mm")
        await operator.sees("No paced beat now")
        before = rig.sim("truth")["tip_mm"]
        operator.type("f")
        after = await operator.until(lambda: (tip := rig.sim("truth")["tip_mm"]) != before and tip)
        assert np.subtract(after, before) == pytest.approx([0, 2, 0])
        assert not rig.sim()["pulses"]
        step = {
            "do": "pace",
            "rate_hz": event["pacing_rate_hz"] * 1.2,
            "current_ma": 2,
            "duration_s": 30,
        }
        rig.link.call("start", step=step, yes=True, present=True, tethered=False)
        await operator.sees("Move the tip, in mm", "degrees")

    driving.drive(rig, script)
