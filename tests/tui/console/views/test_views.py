"""The views by keyboard, on made data and on files."""

import asyncio
import json
import re

import numpy as np
import pytest

from eprig.device.files import open_recording
from eprig.hal.errors import InputError
from eprig.tui.console.views import Look, review_views, views_of
from eprig.tui.main import main
from tests.support.experiments import MadeExperiment
from tests.tui.console.views.fakes import AFTER_MS, BEFORE_MS, FakeSource, fake_views, study
from tests.tui.console.views.host import drive, try_every_size_and_key

BURNING = {
    "failures": {"daq": None},
    "outputs": {"rf": {"on": True, "duration_s": 10, "elapsed_s": 6}},
    "readings": {"power_w": 30.0, "impedance_ohm": 101.0, "temperature_c": None},
}


def number(pattern, screen):
    found = re.search(pattern, screen)
    assert found, screen
    return float(found[1])


def test_a_selection_is_measured_and_saved_for_the_analysis_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    views = fake_views()

    async def script(press, _):
        assert "Place the cursors first" in await press("s")
        interval_ms = number(r"A-B (\S+) ms", await press("c"))
        assert number(r"A-B (\S+) ms", await press("comma")) == interval_ms + 10 * 29
        far = re.findall(r"p-p (\S+) mV  TED (\S+) ms", await press("m"))[1]
        assert [*map(float, far)] == pytest.approx([2.4, AFTER_MS], rel=0.02)
        await press("s")
        assert "Saved" in await press("s")

    drive(views, script)
    second, first = sorted(tmp_path.iterdir())
    assert first.read_bytes() == second.read_bytes()
    assert first.read_text().startswith("time_s,near [mV],far [mV],ecg [mV],sync [V]\n")
    saved, chosen = open_recording(first), views[0].shared.selection
    assert (saved.rate_hz, saved.channel("sync").unit) == (pytest.approx(1000), "V")
    np.testing.assert_allclose(saved.read(), study()[chosen.start : chosen.stop], rtol=1e-7)
    main(["analyze", "ted", str(first), "--channel", "far", "--stimulus", "sync", "--json"])
    assert json.loads(capsys.readouterr().out)["median_ms"] == pytest.approx(AFTER_MS, abs=2)


def test_freezing_scrolling_and_replay():
    views = fake_views()

    async def script(press, _):
        assert "FROZEN" in await press("space")
        assert "0:04 behind" in await press("comma")
        await press("home", "full_stop", "full_stop", "right_square_bracket", "right", "right")
        await press("home", "full_stop", "c")
        assert number(r"DF (\S+) Hz", await press("m")) == pytest.approx(8, abs=0.1)
        assert "PLAY 16x" in await press(*["greater_than_sign"] * 4, "l")
        async with asyncio.timeout(20):
            while "LIVE" not in await press():
                pass

    drive(views, script)


def test_gain_order_choice_and_pages():
    async def script(press, _):
        assert "pg 1/16" in await press()
        assert "=2 mV" in await press("plus")
        assert "=" not in await press("g")
        screen = await press("K")
        assert screen.index("far") < screen.index("near")
        assert "far" not in await press("h")
        assert "E128" in await press("pageup")
        assert "127 hidden" in await press("i")

    drive(fake_views(channels=128), script)


def test_the_quality_of_128_channels_fits_a_small_screen():
    views = fake_views(channels=128)

    async def script(press, _):
        screen = await press("2")
        assert all(re.search(rf"● E{n}\b", screen) for n in range(5, 129) if n % 16)
        assert all(cell in screen for cell in ("_ E16", "! E32", "~ E48", "% E64", "░ E80"))
        await press("g")
        assert len(views[0].shared.shown) == 120

    drive(views, script)


def test_a_burn_shows_its_readings_and_limits_and_none_when_stale():
    views = fake_views(burning=True)

    async def script(press, _):
        views[2].show_status(BURNING)
        screen = await press("3")
        assert all(w in screen for w in ("4 s left", "101 ohm", "no reading", "50┤╌", "70┤╌"))
        views[2].show_status(None)
        screen = await press()
        assert "STALE" in screen
        assert "RF ON" not in screen

    drive(views, script)


def test_an_experiment_is_stepped_through_and_compared(tmp_path):
    made = MadeExperiment(tmp_path / "study")
    made.record("before", "pace", study()[:8000, [0, 1, 3]])
    made.burn()
    made.record("after", "pace", study()[28_000:, [0, 1, 3]])

    async def script(press, _):
        assert "001-before (1 of 2)" in await press()
        assert "· · ·" in await press("full_stop", "full_stop")
        assert "002-after (2 of 2)" in await press("right_curly_bracket")
        screen = await press("3")
        assert number(r"TED  (\S+) ms  B", screen) == pytest.approx(AFTER_MS, abs=2)
        assert number(r"ratio (\S+) \(", screen) == pytest.approx(AFTER_MS / BEFORE_MS, abs=0.05)
        assert "completed, 5.0 s, 100 J" in screen

    drive(review_views(made.folder, Look()), script)


def test_a_real_paced_recording_gives_its_delay(data):
    async def script(press, _):
        assert (await press("up", "S", "up")).count("▼") == 9
        assert number(r"TED  (\S+) ms  V1", await press("3")) == pytest.approx(111, abs=2)

    drive(review_views(data / "ep_prucka/paced.csv", Look()), script, (120, 36))


@pytest.mark.parametrize(
    ("name", "size_v", "count"),
    [("sync", 0.005, 0), ("sync", 5, 10), ("Stim", 0.005, 0), ("RV", 0.005, 10)],
)
def test_pick_up_on_a_sync_line_is_no_more_pacing_than_for_the_commands(
    tmp_path, capsys, name, size_v, count
):
    line = np.random.default_rng(0).normal(0, 1e-5, 4000)
    line[np.add.outer(np.arange(200, 4000, 400), [0, 1])] += size_v
    rows = np.column_stack([np.arange(4000) / 1000, study()[:4000, 1], line])
    path = tmp_path / "made.csv"
    np.savetxt(path, rows, "%.6f", ",", header=f"time_s,far [mV],{name} [V]", comments="")
    source = review_views(path, Look())[0].source
    source.sync = 1
    main(["analyze", "ted", str(path), "--channel", "far", "--stimulus", name, "--json"])
    beats = json.loads(capsys.readouterr().out)["beats"]
    assert len(source.stimuli(0, 4000)) == len(beats) == count


def test_what_cannot_be_reviewed_is_refused_before_any_screen(tmp_path):
    for path in (tmp_path / "missing.csv", MadeExperiment(tmp_path / "empty").folder):
        with pytest.raises(InputError, match=path.name):
            review_views(path, Look())


@pytest.mark.parametrize("samples", [3, 9000])
def test_every_view_survives_every_size_and_key_in_ascii(samples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["[red]x[/]", "\x1b[2J", "心房", "sync"]
    source = FakeSource(values=study()[:samples], names=names, live=samples > 3)
    views = views_of(source, Look(ascii=True))

    async def script(press, pilot):
        assert "[red]x[/]" in await press()
        for key, view in zip("123", views[:3], strict=True):
            await press(key)
            await try_every_size_and_key(press, pilot, view)

    drive(views, script)


def test_a_hidden_view_fetches_nothing(monkeypatch):
    views, fetched = fake_views(), []

    async def script(press, _):
        await press("2")
        await asyncio.sleep(0.15)
        for view in views:
            monkeypatch.setattr(view, "fetch", lambda view=view: fetched.append(view.title))
            view.ask()
        await asyncio.sleep(0.3)
        await press()
        assert set(fetched) == {"Quality"}

    drive(views, script)
