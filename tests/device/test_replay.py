"""Stored recordings through the live path."""

import json
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from eprig.device.controller.acquisition.sampling import Acquisition
from eprig.device.controller.live import metrics as live
from eprig.device.controller.live.measurements import Measurements
from eprig.device.files import open_recording
from eprig.device.rig import replay
from eprig.device.rig.rig_file import parse_rig
from eprig.device.store.record_writer import RecordWriter, StoredChannel
from eprig.hal.errors import InputError
from eprig.tui.main import main
from tests.support.waiting import wait_until
from tests.support.wfdb_package import wfdb

pytestmark = pytest.mark.virtual_time


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, _):
        time.sleep(0.001)


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(replay, "time", clock := Clock())
    return clock


@pytest.fixture
def holed(tmp_path):
    """One second, with a hole in the first channel and another in all three."""
    counts = np.arange(3000).reshape(1000, 3)
    counts[100:110, 0] = counts[500:520] = -32768
    units = {"a": "mV", "b": "uV", "p": "mmHg"}
    channels = [StoredChannel(name, unit, 100.0, 16) for name, unit in units.items()]
    with closing(RecordWriter(tmp_path / "holed.hea", 1000, channels)) as writer:
        writer.append(counts, lowest_is_gap=True)
    return writer.header


def rig_text(file, inputs, daq="", rate_hz=1000):
    channels = "".join(f'[[channels]]\nname = "in{n}"\ninput = {n}\ngain = 50\n' for n in inputs)
    head = f'format_version = 1\nname = "Replay"\nrate_hz = {rate_hz}\n'
    return f'{head}[daq]\ndriver = "replay"\nfile = "{file}"\n{daq}\n{channels}'


def play(*arguments, **options):
    rig = parse_rig(rig_text(*arguments, **options), "rig.toml")
    source = Acquisition(replay.build_daq(rig.daq), rig)
    source.rig, source.events = rig, []
    source.log = lambda kind, **fields: source.events.append({"kind": kind, **fields})
    return closing(source)


def test_replaying_iaf1_live_gives_the_offline_df(data, clock, capsys):
    file = data / "iafdb" / "iaf1_afw.hea"
    main(["analyze", "df", str(file), "--json"])
    offline = [channel["df_hz"] for channel in json.loads(capsys.readouterr().out)["channels"]]
    with play(file, range(1, 9)) as source:
        measure = Measurements(source.ring, source.rate_hz, source.rig)
        metrics = live.LiveMetrics(
            measure, source.rig, samples_are_late=bool, is_recording=bool, warn=pytest.fail
        )
        metrics.start()
        with closing(metrics):
            for done in range(1, 78):
                clock.now += live.SEGMENT_S
                with metrics.changed:
                    assert metrics.changed.wait_for(lambda n=done: metrics.revision == n, 30)
            segments = metrics.history(0)["segments"]
    assert sum(hz is not None for channel in offline for hz in channel) > 77 * 8 / 2
    for number, expected in enumerate(offline, 1):
        found = [segment["df_hz"][f"in{number}"] for segment in segments]
        assert found == pytest.approx(expected, abs=2e-3)


def test_a_gap_from_before_there_was_a_log_is_logged(holed, clock):
    rig = parse_rig(rig_text(holed, [0, 2], 'signals = { 0 = "A" }'), "rig.toml")
    with closing(Acquisition(replay.build_daq(rig.daq), rig)) as source:
        clock.now = 0.75
        wait_until(lambda: source.lost_samples)
        clock.now = 0.8
        wait_until(lambda: source.ring.written >= 800)
        logged = []
        source.log_to(lambda kind, **fields: logged.append((kind, fields["samples"])))
    assert logged == [("gap", 20)]


def test_samples_are_late_while_they_trail_the_pc_s_clock(holed, clock, monkeypatch):
    pc = SimpleNamespace(now=0.0, monotonic=lambda: pc.now)
    monkeypatch.setattr("eprig.device.controller.acquisition.sampling.time", pc)
    with play(holed, [0, 2], 'signals = { 0 = "A" }') as source:
        for pc_s, daq_s, late in [(0.1, 0.1, False), (0.8, 0.2, True), (0.81, 0.75, False)]:
            pc.now, clock.now = pc_s, daq_s
            wait_until(lambda: source.advanced_at == pc.now)
            assert source.late == late


def test_values_keep_their_size_and_their_gaps_and_never_come_early(holed, clock):
    with play(holed, [0, 2], 'signals = { 0 = "A" }') as source:
        clock.now = 0.75
        wait_until(lambda: source.events)
        wait_until(lambda: source.ring.written >= 750)
        assert source.ring.written == 750
        found = np.column_stack([source.ring.values(0, 750, channel) for channel in (0, 1)])
    expected = open_recording(holed).read([1, 2], 0, 750) * [1, 1e-3]
    assert np.isnan(expected).sum(axis=0).tolist() == [30, 20]
    np.testing.assert_allclose(found, expected, atol=4e-6)
    assert [(each["first_sample"], each["samples"]) for each in source.events] == [(500, 20)]


def test_the_end_is_announced_once_and_nothing_follows_it(holed, clock):
    with play(holed, [1]) as source:
        clock.now = 3.0
        wait_until(lambda: source.ring.written == 3000)
    assert "holed.hea ended after 1 s" in source.trouble
    assert [e["sample"] for e in source.events if e["cause"] == "replay_ended"] == [1000]
    assert np.isnan(source.ring.values(1000, 3000, 0)).all()
    assert source.lost_between(1500, 1600)
    assert source.lost_samples == 30


def test_a_loop_parts_its_passes_with_a_gap(holed, clock):
    with play(holed, [2], "loop = true") as source:
        clock.now = 2.5
        wait_until(lambda: source.ring.written == 2500)
    values = source.ring.values(0, 2002, 0)
    np.testing.assert_array_equal(values[:1001], values[1001:])
    assert np.isnan(values[999:1002]).tolist() == [False, True, False]
    assert source.failure is None


def test_a_file_that_vanishes_leaves_a_gap_and_a_warning(holed, clock):
    with play(holed, [2]) as source:
        holed.with_suffix(".dat").unlink()
        clock.now = 0.25
        wait_until(lambda: source.ring.written == 250)
    assert np.isnan(source.ring.values(0, 250, 0)).all()
    assert "could not be read" in source.replay.recording.warnings[-1]


@pytest.mark.parametrize(
    ("inputs", "options", "words"),
    [
        ([0], {}, "count from 1"),
        ([4], {}, "no channel '4'"),
        ([3], {}, "mmHg"),
        ([1], {"rate_hz": 2000}, "rate_hz = 1000"),
        ([1], {"daq": "signals = { a = 1 }"}, "Write it as"),
        ([1], {"daq": '[stimulator]\ndriver = "pulse-pal-2"'}, r"cannot have a \[stimulator"),
        ([1], {"daq": '[rf]\ndriver = "ae-paramount-mf"'}, r"cannot have a \[rf"),
    ],
)
def test_what_cannot_be_replayed_is_refused(holed, inputs, options, words):
    with pytest.raises(InputError, match=words):
        play(holed, inputs, **options)


def test_a_served_replay_says_so_and_stores_each_channels_gaps(holed, monkeypatch, capsys):
    def eprig(*words):
        assert not main([*map(str, words), "--json"])
        return json.loads(capsys.readouterr().out)

    monkeypatch.setenv("EPRIG_HOME", str(holed.parent / "home"))
    (rig := holed.with_name("rig.toml")).write_text(rig_text(holed.name, [1, 2], "loop = true"))
    ready = eprig("serve", "--rig", rig, "--data", holed.parent / "data", "--detach")
    try:
        assert eprig("status")["replay"] == "holed.hea"
        header = eprig("record", "--duration-s", 1.001)["path"]
    finally:
        eprig("shutdown")
    assert eprig("info", ready["experiment"])["replay"] == "holed.hea"
    record = wfdb.rdrecord(header.removesuffix(".hea"))
    assert "REPLAY of holed.hea" in record.comments
    assert np.isnan(record.p_signal).sum(axis=0).tolist() == [31, 21]
    assert np.nanmax(record.p_signal[:, 0]) == pytest.approx(29.97)
