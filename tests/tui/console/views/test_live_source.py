"""The live source against a real controller, and against a ring too short for its history."""

import base64
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.device.controller.acquisition.ring import Outline, Ring
from eprig.device.controller.server.requests import Requests
from eprig.device.controller.server.signal_commands import SignalCommands
from eprig.device.rig.rig_file import SIMULATED_RIG
from eprig.hal.errors import EprigError, InputError
from eprig.tui.console.views.scope.selection import save
from eprig.tui.console.views.sources.live import LiveSource
from eprig.tui.console.views.sources.source import Coverage, NotHeld
from eprig.tui.console.views.state import CursorSpan
from tests.support.experiments import MadeExperiment
from tests.support.waiting import wait_until


@pytest.mark.virtual_time
def test_it_agrees_with_the_controller(rig, monkeypatch):
    monkeypatch.setattr("eprig.tui.console.views.sources.live.VALUES_PER_READ", 1000)
    source = LiveSource(rig.home, rig.link.rig)
    ted_ms = rig.perform(do="pace", rate_hz=4, current_ma=3, duration_s=2)["ted_ms"]
    rig.perform(do="ablate", power_w=20, duration_s=1)
    source.update()
    count = source.end // 50
    raw = source.values(0, count * 50, [1, 3]).reshape(count, 50, 2)
    buckets = source.read(0, count, 50, [1, 3])
    np.testing.assert_array_equal(buckets.extremes, np.stack([raw.min(1), raw.max(1)], 2))
    assert buckets.stimulated.sum() == len(source.stimuli(0, source.end)) == 8
    marks = wait_until(lambda: source.activations(0, source.end, 0)[1])
    assert (marks[-1] - source.stimuli(0, marks[-1])[-1]) / 5 == pytest.approx(ted_ms, abs=3)
    assert list(wait_until(lambda: source.rhythm(1)))[-1] % 10_000 == 0
    (burn,) = source.burns()
    assert burn.ended
    assert max(row[1] for row in burn.readings) == pytest.approx(20, abs=3)
    assert source.comparison().ted.before_ms == pytest.approx(ted_ms, abs=2)
    source.close()


@pytest.mark.virtual_time
def test_it_follows_a_moved_experiment_but_no_other_controller(rig):
    source = LiveSource(rig.home, rig.link.rig)
    ted_ms = rig.perform(do="pace", rate_hz=4, current_ma=3, duration_s=2, label="before")["ted_ms"]
    folder = Path(rig.link.rig["experiment"])
    folder.rename(folder.with_name("heart 7"))
    rig.perform(do="pace", rate_hz=4, current_ma=3, duration_s=2, label="after")
    assert rig.status()["experiment"].endswith("heart 7")
    assert source.comparison().ted.before_ms == pytest.approx(ted_ms, abs=2)
    source.close()
    earlier = LiveSource(rig.home, rig.link.rig | {"controller_id": "before a resume"})
    with pytest.raises(EprigError, match="another experiment"):
        earlier.update()


def filled(counts, capacity, runs):
    ring = Ring(capacity, [1000.0] * counts.shape[1], 16)
    outline = Outline(ring, 10, runs)
    for block in np.array_split(counts, len(counts) // 73):
        ring.append(block)
        outline.catch_up()
    return ring, outline


@given(st.integers(0, 500), st.integers(1, 45))
def test_the_outline_spans_the_runs_that_each_bucket_touches(start, bucket):
    counts = np.random.default_rng(0).integers(-999, 999, (1000, 2))
    found = filled(counts, 100, 100)[1].extremes(start, 10, bucket, [1])
    for n, first in enumerate(range(start, start + 10 * bucket, bucket)):
        touched = counts[first // 10 * 10 : (first + bucket + 9) // 10 * 10, 1]
        assert found[n, 0].tolist() == [touched.min(), touched.max()]


def test_beyond_the_ring_come_the_recordings_then_the_outline_then_nothing(tmp_path):
    counts = np.random.default_rng(0).integers(-999, 999, (5000, 3))
    ring, outline = filled(counts, 1000, 400)
    made = MadeExperiment(tmp_path / "study")
    made.sample = 3000
    made.record("kept", "record", counts[3000:4200] / 1000)
    names = ["A", "B", "Trigger"]
    signals = SignalCommands(
        rig=SimpleNamespace(channel_index=names.index),
        measure=SimpleNamespace(ring=ring, stimuli=SimpleNamespace(between=lambda *_: [])),
        live=SimpleNamespace(outline=outline),
    )
    requests = Requests(signals)

    def call(command, **arguments):
        if command == "status":
            return {"experiment": made.folder}
        reply = requests.handle(None, {"command": command, **arguments})
        return reply | {"values": base64.b64encode(reply["values"])}

    common = {"unit": "mV", "full_scale": 32.0, "role": "other", "region": "", "position_mm": None}
    channels = [{"name": n} | common for n in names]
    rig = {
        "rate_hz": 1000,
        "channels": channels,
        "simulated": False,
        "limits": {"rf": {}},
        "text": SIMULATED_RIG.read_text(),
    }
    source = LiveSource(None, rig | {"experiment": made.folder, "history_samples": 1000})
    source.call = call

    found = source.read(0, 50, 100, [1])
    assert (
        found.held.tolist()
        == [Coverage.NOTHING] * 10 + [Coverage.OUTLINE] * 20 + [Coverage.SAMPLES] * 20
    )
    highs = counts[1000:, 1].reshape(-1, 100).max(1) / 1000
    np.testing.assert_allclose(found.extremes[10:, 0, 1], highs, rtol=1e-6)
    np.testing.assert_allclose(source.values(3500, 4500, [2]), counts[3500:4500, 2:] / 1000, 1e-6)
    with pytest.raises(NotHeld):
        save(source, CursorSpan(2900, 3100), [0], tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["study"]
    for bad in ({"count": 0}, {"bucket": 10**12}, {"start": 10**30}):
        with pytest.raises(InputError):
            call("outline", **{"start": 0, "count": 1, "bucket": 1, "channels": ["A"]} | bad)
