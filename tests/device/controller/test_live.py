"""The live metrics on a ring that the test fills, so that no clock plays a part."""

import threading

import numpy as np
import pytest

from eprig.analysis import detect_activations
from eprig.device.controller.acquisition.ring import Ring
from eprig.device.controller.live.measurements import Measurements
from eprig.device.controller.live.metrics import SHEDDING, SHEDDING_FOR_S, WANTED_FOR_S, LiveMetrics
from eprig.device.controller.live.segments import SHED
from eprig.device.measure.metrics import df
from eprig.device.rig.rig_file import SIMULATED_RIG, parse_rig
from tests.device.controller.inside import start_recording, still_recording
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time

RATE_HZ = 1000
CYCLE = 250
FIRST = 100
NEAR, FAR, ECG, SYNC = range(4)


class Bench:
    """A beat every 250 ms, on `far` 60 ms after `near`."""

    def __init__(self, stimuli=(), rate_hz=RATE_HZ):
        samples = np.arange(100 * RATE_HZ)
        signals = np.random.default_rng(0).normal(0, 0.005, (samples.size, 4))
        for channel, delay in ((NEAR, 0), (FAR, 60), (ECG, 30)):
            since = (samples - FIRST - delay + CYCLE // 2) % CYCLE - CYCLE // 2
            signals[:, channel] += np.exp(-((since / 3) ** 2)) * (1 - since / 4)
        for onset in stimuli:
            signals[onset : onset + 2, SYNC] += 5
        self.counts = np.round(signals * 1000).astype(np.int16)
        self.ring = Ring(30 * RATE_HZ, [1000.0] * 4, 16)
        self.late, self.recording, self.warned = False, True, []
        rig = parse_rig(SIMULATED_RIG.read_text(), "rig.toml")
        self.measure = Measurements(self.ring, rate_hz, rig)
        self.live = LiveMetrics(
            self.measure,
            rig,
            samples_are_late=lambda: self.late,
            is_recording=lambda: self.recording,
            warn=self.warned.append,
        )

    def feed(self, samples):
        self.ring.append(self.counts[self.ring.written :][:samples])

    def run(self, seconds):
        for _ in range(round(seconds)):
            self.feed(RATE_HZ)
            self.live.catch_up()

    def activations(self, name, since=0):
        return self.live.history(since, [name], activations=True)["activations"][name]

    def segment(self):
        return self.live.history(0)["segments"][-1]


def test_live_activations_are_the_offline_ones_on_every_electrode():
    bench = Bench()
    bench.run(10)
    found = bench.live.history(0, activations=True)["activations"]
    assert list(found) == ["near", "far", "ecg"]
    for name, channel in (("near", NEAR), ("far", FAR)):
        offline_s = detect_activations(bench.counts[:12_000, channel] / 1000, RATE_HZ).times_s
        samples = found[name]["samples"]
        assert len(samples) >= 36
        assert samples == [round(time_s * RATE_HZ) for time_s in offline_s[: len(samples)]]
        assert found[name]["intervals_ms"] == [None, *np.diff(samples)]
    later = bench.activations("far", since=5000)
    assert later["samples"][0] == pytest.approx(5160, abs=2)
    assert later["intervals_ms"][0] == pytest.approx(CYCLE, abs=1)


def test_a_deflection_at_a_stimulus_is_no_activation():
    bench = Bench(stimuli=range(FIRST, 10_000, 2 * CYCLE))
    bench.run(10)
    near = bench.activations("near")
    assert near["samples"][0] == pytest.approx(FIRST + CYCLE, abs=2)
    assert near["intervals_ms"][1:] == pytest.approx(
        [2 * CYCLE] * (len(near["samples"]) - 1), abs=1
    )
    assert len(bench.activations("far")["samples"]) >= 36


def test_activations_are_detected_only_while_recorded_or_asked_for():
    bench = Bench()
    bench.recording = False
    bench.run(6)
    assert bench.activations("far")["samples"] == []
    bench.run(WANTED_FOR_S + 10)
    samples = bench.activations("far")["samples"]
    assert samples[-1] == pytest.approx((6 + WANTED_FOR_S) * RATE_HZ, abs=3 * RATE_HZ)
    assert not bench.warned


def test_while_samples_are_late_metrics_are_shed_and_it_is_said_once():
    bench = Bench()
    bench.run(6)
    assert (bench.live.shed_segments, bench.live.warning) == (0, None)
    bench.late = True
    bench.run(4)
    assert bench.segment()["reasons"] == dict.fromkeys(["near", "far", "ecg"], SHED)
    assert (bench.live.latest()["df_hz"], bench.live.latest()["df_reason"]) == (None, SHED)
    assert (bench.live.shed_segments, bench.warned) == (2, [SHEDDING])
    assert SHEDDING.message in bench.live.warning
    bench.late = False
    bench.run(SHEDDING_FOR_S)
    assert (bench.live.shed_segments, bench.live.warning) == (2, None)
    assert bench.live.latest()["df_hz"] == pytest.approx(4, abs=0.05)
    far = bench.activations("far")
    unknown = [at for at, ms in zip(*far.values(), strict=True) if ms is None]
    assert unknown == pytest.approx([160, 10_160], abs=2)


def test_old_segments_are_dropped_rather_than_caught_up_on():
    bench = Bench()
    bench.feed(8 * RATE_HZ)
    bench.live.catch_up()
    assert [each["sample"] for each in bench.live.history(0)["segments"]] == [6 * RATE_HZ]
    assert (bench.live.shed_segments, bench.warned) == (3, [SHEDDING])


def test_a_rate_too_low_for_a_df_gives_that_reason():
    bench = Bench(rate_hz=42)
    bench.feed(84)
    bench.live.catch_up()
    assert bench.live.latest()["df_reason"] == "a rate of 42 Hz is too low for a DF"


def test_a_gap_in_the_samples_is_not_called_shedding():
    bench = Bench()
    bench.ring.skip(8 * RATE_HZ)
    bench.live.catch_up()
    assert (bench.live.shed_segments, bench.warned) == (0, [])


def test_a_segment_that_takes_too_long_keeps_the_channels_that_status_shows(monkeypatch):
    bench, real = Bench(), df.DfStream.push

    def slow(stream, values):
        bench.feed(RATE_HZ + 1)
        return real(stream, values)

    monkeypatch.setattr(df.DfStream, "push", slow)
    bench.run(2)
    assert bench.segment()["reasons"] == {"ecg": SHED}
    assert bench.segment()["df_hz"]["far"] == pytest.approx(4, abs=0.05)
    assert bench.warned == [SHEDDING]


@pytest.mark.parametrize(("last", "ends_at"), [(1600, 1600), (1550, 1553)])
def test_a_beat_is_published_as_its_window_ends_even_if_a_stimulus_ends_it_early(last, ends_at):
    bench = Bench(stimuli=[*range(FIRST, 1400, CYCLE), last])
    bench.feed(1400)
    bench.live.start()

    def beats():
        return {beat["sample"]: beat["delay_ms"] for beat in bench.live.history(0)["beats"]}

    try:
        wait_until(lambda: 1100 in beats())
        assert 1350 not in beats()
        while bench.ring.written < ends_at:
            bench.feed(min(7, ends_at - bench.ring.written))
        assert wait_until(lambda: beats().get(1350)) == pytest.approx(60, abs=4)
    finally:
        bench.live.close()
    assert "metrics" not in [thread.name for thread in threading.enumerate()]


def test_a_controller_whose_metrics_hang_keeps_recording_and_says_so(inside, monkeypatch):
    held, free, real = threading.Event(), threading.Event(), df.DfStream.push

    def hanging(stream, values):
        held.set()
        free.wait()
        return real(stream, values)

    monkeypatch.setattr(df.DfStream, "push", hanging)
    try:
        path = start_recording(inside)
        assert held.wait(30)
        for _ in range(4):
            still_recording(inside, path)
    finally:
        free.set()
    wait_until(lambda: any(SHEDDING.message in each for each in inside.status()["warnings"]))
    assert inside.status()["shed_segments"] >= 1
    assert SHEDDING.cause in [each.get("cause") for each in inside.link.call("events")["events"]]
    assert "far" in inside.link.call("metrics", activations=True)["activations"]


def test_a_block_that_comes_just_before_the_wait_ends_it():
    bench = Bench()
    bench.feed(100)
    waiter = threading.Thread(target=bench.measure.stimuli.wait, args=(5000, 93), daemon=True)
    waiter.start()
    wait_until(lambda: not waiter.is_alive())
