"""The analysis views, on made signals whose answers are known."""

import asyncio
import json
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from eprig.hal.errors import InputError
from eprig.tui.console.tabs import tabs
from eprig.tui.console.views import Look, review_views, views_of
from eprig.tui.console.views.coupling.job import CHILD
from eprig.tui.console.views.map.panels import SHADES
from eprig.tui.console.views.measuring import RF_FIRST
from eprig.tui.console.views.scope.activation_marks import ActivationMarks
from eprig.tui.main import main
from tests.support.waiting import wait_until
from tests.tui.console.fixed_rig import RIG, STATUS
from tests.tui.console.views.fakes import RATE_HZ, FakeSource, fake_views, study
from tests.tui.console.views.host import drive, try_every_size_and_key
from tests.tui.console.views.test_views import BURNING, number

IDLE = BURNING | {"outputs": {}}
UNUSED = """
import json, sys, threading
from pathlib import Path
from eprig.device.client.home import Home
from eprig.tui.console import app, views
from eprig.tui.console.views.sources.source import Buckets, SourceChannel, ViewSource
from tests.tui.console.driving import operate

class Silent(ViewSource):
    live, end = True, 9000
    read = lambda self, start, count, bucket, channels: Buckets.empty(count, len(channels))
    beats = lambda *_: []
    values = stimuli = rhythm = burns = comparison = lambda *_: print("fetched")

async def script(operator):
    await operator.sees("LIVE")
    titles = [view.title for view in operator.app.views]
    print(*(each.name for each in threading.enumerate() if each.name in titles))

made = views.views_of(Silent(1000, [SourceChannel("a", "mV", 10)]), views.Look())
link = app.ControllerLink(Home(Path(sys.argv[1])))
link.report = app.StatusReport(*json.loads(sys.argv[2]), float("inf"))
link.poll = lambda: None
operate(app.ConsoleApp(link, views.Look(), app.Presence(), make_views=lambda *_: made), script)
heavy = ("scipy", "eprig.analysis", "measure.views", "coupling.job", "map.panels")
print(*(name for name in sys.modules if any(word in name for word in heavy)), end="")
"""


def train(times_ms, size_mv=1.0, width_ms=3, seconds=8, seed=0):
    pulses = np.zeros(seconds * RATE_HZ)
    pulses[np.asarray(times_ms, int)] = size_mv
    x = np.arange(-5 * width_ms, 5 * width_ms + 1) / width_ms
    noise = np.random.default_rng(seed).normal(0, 0.005, pulses.size)
    return np.convolve(pulses, -x * np.exp(0.5 - x**2 / 2), "same") + noise


def written(folder, **columns):
    table = np.column_stack([*columns.values()])
    rows = np.column_stack([np.arange(len(table)) / RATE_HZ, table])
    path = folder / "made.csv"
    np.savetxt(path, rows, "%.5f", ",", header=",".join(["time_s", *columns]), comments="")
    return path


def test_views_that_are_not_shown_import_fetch_and_start_nothing(tmp_path):
    command = [sys.executable, "-c", UNUSED, str(tmp_path), json.dumps([RIG, STATUS])]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[4])
    assert done.stdout == "Scope\n", done.stderr


def test_the_rhythm_is_what_the_commands_find(tmp_path, capsys):
    atrial = train(np.cumsum(np.tile([150, 170], 24)))
    ventricular = train(np.arange(330, 7900, 730), 3, 6, seed=1)
    path = written(tmp_path, a=atrial + 0.7 * ventricular, ventricular=ventricular)
    views = review_views(path, Look())

    def command(*options):
        main(["analyze", "lorenz", str(path), "--channel", "a", "--json", *options])
        return round(json.loads(capsys.readouterr().out)["channels"][0]["equivalent_radius"], 3)

    cancelled, mixed = command("--reference", "ventricular"), command()
    assert mixed > cancelled == pytest.approx(10 * 2**0.5 / 160, abs=0.01)

    async def script(press, _):
        screen = await press("4")
        assert number(r"ER (\S+)", screen) == cancelled
        assert "48 activations" in screen
        assert number(r"DF  (\S+) Hz", screen) == pytest.approx(6.25, abs=0.1)
        assert re.search(r"DA \d\S+  MP 0\.\d+  SP 0\.\d+", screen)
        assert number(r"ER (\S+)", await press("v")) == mixed
        assert "◆" not in await press("1")
        assert (await press("A")).count("◆") > 20

    drive(views, script)


def test_pacing_gives_no_rhythm_and_no_marks_on_artefacts():
    values = study().copy()
    values[:, 1] += values[:, 3]
    views = views_of(FakeSource(values=values), Look())
    marks = np.array(ActivationMarks(views[0].shared).activations(34_000, 38_000, 1)[1])
    assert np.abs(marks[:, None] - np.arange(28_300, 38_800, 400)).min() > 20

    async def script(press, _):
        assert "being paced" in await press("4")

    drive(views, script)


def test_the_sides_give_delay_and_phase_and_swap(tmp_path):
    beats = np.arange(100, 7800, 200)
    path = written(tmp_path, near=train(beats), far=train(beats + 25, 0.5, seed=1))

    async def script(press, _):
        screen = await press("5", "f")
        assert number(r"Delay  (\S+) ms", screen) == 25
        assert number(r"Morphology  r (\S+)", screen) > 0.98
        assert number(r"Phase  (\S+) rad", screen) == pytest.approx(np.pi / 4, abs=0.06)
        assert number(r"B/A (\S+)", screen) == pytest.approx(0.25, abs=0.02)
        assert number(r"Delay  (\S+) ms", await press("s")) == -25

    drive(review_views(path, Look()), script)


def test_alternans_shows_on_the_side_that_has_it(tmp_path):
    stimuli, sync = np.arange(200, 7600, 300), np.zeros(8000)
    sync[np.r_[stimuli, stimuli + 1]] = 5
    far = train(stimuli[::2] + 90) + train(stimuli[1::2] + 90, width_ms=5, seed=1)
    path = written(tmp_path, near=train(stimuli + 50), far=far, sync=sync)

    async def script(press, _):
        a, b = np.array(re.findall(r"1: (\S+) 2: (\S+)", await press("5")), float)
        assert min(*a, b[1]) > 0.95 > 0.7 > b[0]

    drive(review_views(path, Look()), script)


def test_a_map_shows_a_wave_without_colour_and_names_a_dead_channel(tmp_path):
    beats, places = np.arange(100, 3800, 250), [(x, y) for x in range(6) for y in range(2)]
    columns = {f"E{x}{y}": train(beats + 10 * x, 1 + y, 3, 4, x) for x, y in places}
    path = written(tmp_path, **columns | {"E21": np.zeros(4000)})
    rows = (f"e{x}{y},{-2 * x},{2 * y},0,{('low', 'high')[y]}\n" for x, y in places)
    (electrodes := tmp_path / "electrodes.csv").write_text(
        "name,x_mm,y_mm,z_mm,region\n" + "".join(rows)
    )

    async def script(press, _):
        screen = await press("6")
        picture = [line[:48] for line in screen.splitlines()[1:14]]
        assert any(
            re.findall(r"\d+", row) == ["50", "40", "30", "20", "10", "0"] for row in picture
        )
        shades = [SHADES.index(each) for each in picture[1] if each in SHADES]
        assert shades == sorted(shades, reverse=True)
        assert len(set(shades)) >= 5
        assert "".join(picture).count("X") == 1
        assert "1 left out: E21 flat" in screen
        screen = await press("m")
        assert number(r"high +5 +(\S+)", screen) == pytest.approx(4, abs=0.1)
        assert number(r"low +6 +(\S+)", screen) == pytest.approx(2, abs=0.1)
        assert number(r"low +6 +(\S+)", await press("m")) == 4
        assert number(r"low +6 +(\S+)", await press("m")) == 0

    drive(review_views(path, Look(ascii=True), None, electrodes), script)
    electrodes.write_text("name,x_mm,y_mm,z_mm\nother,0,0,0\n")
    with pytest.raises(InputError, match="names none of these channels"):
        review_views(path, Look(), None, electrodes)
    assert main(["console", "--electrodes", str(electrodes)]) == 2


def test_heavy_work_and_first_imports_wait_for_rf(monkeypatch):
    views, reads = fake_views(burning=True), []
    values = views[0].source.values

    def note_reader(*arguments):
        reads.append(threading.current_thread().name)
        return values(*arguments)

    monkeypatch.setattr(views[0].source, "values", note_reader)

    async def script(press, _):
        for status, waits in ((BURNING, "456"), (IDLE, ""), (BURNING, "6")):
            for view in views:
                view.show_status(status)
            await press()
            for key in "456":
                # Only while the view is hidden: on screen, it could measure them before we look.
                views[0].source.end += 100
                reads.clear()
                assert (RF_FIRST in await press(key)) == (key in waits)
                assert (views[int(key) - 1].title in reads) != (key in waits)

    drive(views, script)


def test_the_child_of_a_favoured_console_still_takes_the_lowest_priority():
    # Without the right to raise priority, `nice` warns and runs the child as it is.
    words = ["nice", "-n", "-5", sys.executable, "-P", "-m", CHILD]
    with subprocess.Popen(words, stdin=subprocess.PIPE) as child:
        try:
            assert wait_until(lambda: os.getpriority(os.PRIO_PROCESS, child.pid) == 19)
        finally:
            child.kill()


def test_coupling_runs_on_a_key_in_a_lowly_child_and_can_be_cancelled():
    beats = np.cumsum(np.random.default_rng(0).normal(160, 8, 180))  # a steady rhythm scores 0
    columns = [train(beats + 20 * n, 1, 12, 30, n) for n in range(2)]
    ecg, sync, dead = columns[0], 0 * columns[0], 0 * columns[0]
    sync[500:2000:50] = sync[501:2000:50] = 5
    views = views_of(FakeSource(values=np.column_stack([*columns, ecg, sync, dead])), Look())
    view = views[6]

    async def finished(press):
        await asyncio.to_thread(wait_until, lambda: not view.working, timeout_s=120)
        view.ask()
        return await press()

    async def script(press, _):
        assert "of 3 signals, over the last 30 s" in await press("7")
        assert view.job is None
        view.show_status(BURNING)
        assert RF_FIRST in await press("c")
        child = wait_until(lambda: view.job.process)
        wait_until(lambda: os.getpriority(os.PRIO_PROCESS, child.pid) == 19)
        await press("x")
        assert "Cancelled" in await finished(press)
        assert child.returncode is not None
        view.show_status(IDLE)
        await press("c")
        screen = await finished(press)
        assert "1 left out: E5 flat" in screen
        assert view.job.span == (2250, 30_000)
        assert number(r"Organisation index  (\S+)", screen) == 1
        assert number(r"Coupled frequency  (\S+) Hz", screen) == pytest.approx(6.25, abs=0.2)

    drive(views, script)


def test_the_child_ends_when_the_console_has_gone():
    order = {"samples": 9000, "channels": 2, "rate_hz": 1000, "options": {"surrogates": 10**7}}
    with subprocess.Popen([sys.executable, "-m", CHILD], stdin=subprocess.PIPE) as child:
        try:
            child.stdin.write(json.dumps(order).encode() + b"\n")
            child.stdin.write(study()[:9000, :2].T.astype("<f4").tobytes())
            child.stdin.close()
            assert child.wait(60) == 1
        finally:
            child.kill()


@pytest.mark.parametrize(("live", "samples"), [(False, 3), (True, 11_000)])
def test_the_analyses_survive_every_size_and_key_in_ascii(live, samples):
    names = ["[red]x[/]", "\x1b[2J", "心房", "sync"]
    views = views_of(FakeSource(values=study()[:samples], names=names, live=live), Look(True))

    async def script(press, pilot):
        for key, view in zip("456", views[3:6], strict=True):
            await press(key)
            await try_every_size_and_key(press, pilot, view)

    drive(views, script)


@pytest.mark.parametrize("room", [30, 40, 55, 70, 120])
def test_every_tab_fits_the_room_beside_the_readouts(room):
    titles = (*(view.title for view in fake_views()), "Events")
    for shown, title in enumerate(titles):
        row = tabs(titles, shown, room).plain
        assert len(row) <= room
        assert f"{shown + 1} {title}" in row
        assert re.findall(r"\d", row) == list("12345678")
