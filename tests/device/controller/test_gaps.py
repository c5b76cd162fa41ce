"""Samples that come in bursts, or not at all."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from eprig.device.controller.acquisition import sampling as acquisition
from eprig.device.controller.live.measurements import Measurements
from eprig.device.files import open_recording
from eprig.device.protocol.step import Paced
from eprig.device.rig.rig_file import SIMULATED_RIG, parse_rig
from eprig.hal.errors import LinkLost, SamplesLost
from eprig.hal.instruments import Identity, Scan
from tests.device.controller.inside import BURN, RATE_HZ, refusal, start_recording, still_recording
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time(tissue=False)

RIG = parse_rig(SIMULATED_RIG.read_text(), "rig")
CYCLE, DELAY, FIRST = 1500, 300, 1000


def world(ticks):
    """A paced heart. The `ecg` channel tells each sample's true time."""
    phase = (ticks - FIRST) % CYCLE
    slope = (phase - DELAY) / 10
    far = -2000 * slope * np.exp(-(slope**2) / 2) + np.random.default_rng(0).normal(
        0, 3, len(ticks)
    )
    return np.column_stack([far, far, ticks // 10, 16_000 * (phase < 10)]).astype(np.int16)


class ScriptedDaq:
    """Owns the clock. A line of its script is a burst of samples, or an outage."""

    def __init__(self, script):
        self.script, self.tick, self.slept, self.refusals = list(script), 0, 0, 0
        self.spent = threading.Event()

    def monotonic(self):
        return (self.tick - self.slept) / RATE_HZ

    def connect(self):
        if self.refusals:
            self.refusals -= 1
            self.tick += RATE_HZ // 1000
            raise LinkLost("It is unplugged.")
        return Identity("scripted")

    def start(self, inputs, rate_hz):
        return Scan(rate_hz, (10 / 32768,) * len(inputs), 16)

    def close(self):
        pass

    def read(self):
        match self.script.pop(0) if self.script else None:
            case int(samples):
                self.tick += samples
                return world(np.arange(self.tick - samples, self.tick))
            case "counted", passed, claimed:
                self.tick += passed
                raise SamplesLost(claimed, "The counter jumped.")
            case "unplugged", milliseconds:
                self.refusals = milliseconds
            case "asleep", seconds:
                self.tick += seconds * RATE_HZ
                self.slept += seconds * RATE_HZ
            case None:
                self.spent.set()
                threading.Event().wait(0.005)
                return world(np.arange(0))
        raise LinkLost("The stream broke.")


@pytest.fixture
def acquire(monkeypatch):
    def run(script):
        daq = ScriptedDaq(script)
        meter = SimpleNamespace(total_s=lambda: daq.slept / RATE_HZ)
        monkeypatch.setattr(acquisition, "time", daq)
        monkeypatch.setattr(acquisition, "SleepMeter", lambda: meter)
        monkeypatch.setattr(acquisition, "RECONNECT_S", 0)
        source = acquisition.Acquisition(daq, RIG)
        assert daq.spent.wait(20)
        source.close()
        return source, Measurements(source.ring, RATE_HZ, RIG)

    return run


def beats(source, measure):
    span = (0, source.ring.written)
    return measure.ted(Paced(span, measure.stimuli.between(*span), False)).beats


@pytest.mark.parametrize(("claimed", "lost"), [(128, 128), (10**9, 300)])
def test_a_daqs_own_count_of_a_gap_is_taken_unless_there_was_no_time_for_it(acquire, claimed, lost):
    source, _ = acquire([100, ("counted", 300, claimed), 100])
    assert (source.lost_samples, source.ring.written) == (lost, lost + 200)


@pytest.mark.parametrize("burst_ms", [16, 500])
def test_bursts_move_no_stimulus_and_no_delay(acquire, burst_ms):
    source, measure = acquire([burst_ms * 5] * (4000 // burst_ms))
    assert source.lost_samples == 0
    assert measure.stimuli.between(0) == pytest.approx(range(FIRST, 20_000, CYCLE), abs=1)
    delays_ms = [beat.delay_ms for beat in beats(source, measure)]
    assert delays_ms == pytest.approx([DELAY / 5] * 13, abs=0.2)


@pytest.mark.parametrize("outage", [("unplugged", 2000), ("asleep", 2)], ids=lambda o: o[0])
def test_samples_after_a_gap_keep_their_true_times_and_metrics_across_it_are_void(acquire, outage):
    source, measure = acquire([*[100] * 57, outage, *[100] * 150])
    assert source.lost_samples == pytest.approx(2 * RATE_HZ, abs=2)
    told = source.ring.counts(0, source.ring.written, [2])[:, 0]
    kept = np.flatnonzero(told != source.ring.missing)
    assert len(kept) == source.ring.written - source.lost_samples == 20_700
    np.testing.assert_allclose(told[kept], kept // 10, atol=1)
    assert source.lost_between(5700, 5701)
    assert not source.lost_between(0, 5700)

    found = beats(source, measure)
    assert (found[3].judged, found[3].delay_ms) == (False, None)  # the gap cuts its window
    assert found[-2].delay_ms == pytest.approx(DELAY / 5, abs=0.2)


def test_an_overrun_and_a_replug_are_counted_stored_and_shown(inside):
    path = start_recording(inside)
    still_recording(inside, path)
    inside.sim("fault", name="daq-overrun")
    assert "overflowed" in wait_until(lambda: inside.events("gap"))[0]["cause"]
    inside.sim("fault", name="daq-unplug")
    wait_until(lambda: "Cannot open the DAQ" in (inside.status()["failures"]["daq"] or ""))
    assert "DAQ" in refusal(inside, BURN)
    result = inside.perform(do="record", duration_s=2)
    assert (result["df_hz"], result["lost_samples"]) == (None, 2 * RATE_HZ)
    assert result["reason"]
    assert inside.status()["metrics"]["df_hz"] is None
    inside.sim("fault", name="all", clear=True)
    wait_until(lambda: len(inside.events("gap")) == 2)
    still_recording(inside, path)

    gaps = inside.events("gap")
    lost = sum(gap["samples"] for gap in gaps)
    assert f"acquired, {lost} lost" in inside.eprig("status").stdout
    inside.close()
    assert {c["missing_samples"] for c in inside.json("info", path)["channels"]} == {lost}
    shown = inside.json("info", inside.experiment)["notable_events"]
    assert [event for event in shown if event["kind"] == "gap"] == gaps
    first = inside.stored().recordings[0].first_sample
    missing = np.flatnonzero(np.isnan(open_recording(path).read()[:, 0])) + first
    spans = [range(gap["first_sample"], gap["first_sample"] + gap["samples"]) for gap in gaps]
    assert missing.tolist() == [sample for span in spans for sample in span]
