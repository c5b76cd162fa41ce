"""A disk that is nearly full, full or stalled."""

import logging
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from eprig.device.client import launch
from eprig.device.controller.acquisition import journal, recorder
from eprig.device.controller.acquisition.ring import Ring
from eprig.device.files import open_recording
from eprig.device.store import durable, record_writer
from eprig.device.store.experiment_writer import ExperimentWriter
from eprig.hal.errors import EprigError
from tests.device.controller.inside import (
    BURN,
    PACE,
    RATE_HZ,
    Attended,
    Disk,
    let_pass,
    refusal,
    start_recording,
    still_recording,
    switch_on,
    synced,
)
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time(tissue=False)


def warned(rig, text):
    return any(text in warning for warning in rig.status()["warnings"])


def assert_whole(rig, path):
    """Every sample acquired since the record began is in it."""
    first = next(each.first_sample for each in rig.stored().recordings if str(each.path) == path)
    samples, ring = synced(rig, path), rig.controller.acquisition.ring
    stored = open_recording(path).read(["far"], 0, samples)[:, 0]
    np.testing.assert_allclose(stored, ring.values(first, first + samples, 1))
    assert rig.controller.recorder.overtaken_samples == 0


def test_little_space_warns_then_refuses_and_never_ends_a_recording(inside, monkeypatch):
    def leave(free_mb):
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_mb * 1e6))
        wait_until(lambda: inside.status()["pc"]["disk_free_mb"] == free_mb)

    leave(4e6)
    path = start_recording(inside)
    leave(2e6)  # another program's burst says nothing of our own rate
    assert not warned(inside, "disk")
    leave(900)
    assert warned(inside, "900 MB left")
    wait_until(lambda: "disk_low" in [event["cause"] for event in inside.events("warning")])
    leave(0)
    for step in (BURN, PACE, {"do": "record", "duration_s": 1}):
        assert "only 0 MB left" in refusal(inside, step)
    assert still_recording(inside, path)


def test_a_full_disk_refuses_outputs_and_loses_nothing_once_freed(inside, disk):
    path = start_recording(inside)
    disk.full = True
    wait_until(lambda: warned(inside, "cannot be written: No space left"))
    assert "No space left" in refusal(inside, BURN)
    assert "No space left" in Attended(inside, {"do": "record", "duration_s": 1}).failure()
    wait_until(lambda: warned(inside, "Events cannot be stored"))
    assert "waits in memory" in inside.eprig("note", "kept").stderr
    disk.full = False
    assert still_recording(inside, path)
    assert_whole(inside, path)
    wait_until(lambda: "kept" in [event.get("text") for event in inside.stored().events])
    assert inside.sim()["rf_on_at"] is None


def test_a_shutdown_on_a_full_disk_says_what_is_lost_and_leaves_the_rest(inside, disk, monkeypatch):
    path = start_recording(inside)
    still_recording(inside, path)
    disk.full = True
    wait_until(lambda: warned(inside, "cannot be written"))
    kept = synced(inside, path)
    monkeypatch.setattr(launch, "is_running", lambda _: inside.thread.is_alive())
    with pytest.raises(EprigError, match=r"of 001-record\.hea were not stored"):
        launch.shut_down(inside.home, "the test")
    assert "of 001-record.hea were not stored" in inside.failure.message
    assert "events were not stored" in inside.failure.message
    assert open_recording(path).samples >= kept > 0


def test_a_stall_of_ten_seconds_delays_no_lease_stop_or_trip_and_loses_nothing(inside, disk):
    class OnThatDisk(logging.Handler):
        def emit(self, record):
            disk.wait()

    path, train, handler = start_recording(inside), switch_on(inside, PACE), OnThatDisk()
    logging.getLogger("eprig").addHandler(handler)
    try:
        disk.moving.clear()
        let_pass(inside, 10)
        assert (inside.sim()["stimulating"], inside.status()["trip"]) == (True, None)
        assert warned(inside, "The disk has taken nothing")
        assert warned(inside, "The disk has taken no event")
        assert inside.eprig("stop").returncode == 0
        assert not inside.sim()["stimulating"]
        assert "Stopped by eprig stop" in train.failure()
        inside.link.call("stop")
        assert "The disk has taken nothing" in refusal(inside, BURN)
        inside.sim("fault", name="emergency-stop")
        assert wait_until(lambda: inside.status()["trip"]) == "emergency_stop"
        assert disk.held_up == {"journal", "001-record", "002-pace"}
    finally:
        disk.moving.set()
        logging.getLogger("eprig").removeHandler(handler)
    wait_until(lambda: synced(inside, path) > 10 * RATE_HZ)
    assert_whole(inside, path)
    wait_until(
        lambda: {"train_ended", "trip"} <= {event["kind"] for event in inside.stored().events}
    )


def test_notes_cannot_crowd_out_the_rigs_own_events(inside, disk, monkeypatch):
    monkeypatch.setattr(journal, "MOST_UNWRITTEN", 100)
    disk.moving.clear()
    with pytest.raises(EprigError, match="waiting for the disk"):
        [inside.link.call("note", text="more") for _ in range(100)]
    inside.link.call("stop")
    disk.moving.set()
    wait_until(lambda: "stop" in [event["kind"] for event in inside.stored().events])


@pytest.fixture
def bare(tmp_path, monkeypatch):
    """A recorder and a journal on a ring of one second, which the test fills."""
    disk, ring = Disk(), Ring(100, [1.0], 16)
    monkeypatch.setattr(durable, "os", disk)
    monkeypatch.setattr(recorder, "SYNC_S", 0.01)
    channels = [{"name": "far", "unit": "mV", "role": "far"}]
    about = {"rig_text": "", "rig_name": "", "simulated": True, "instruments": {}, "subject": {}}
    writer = ExperimentWriter.create(tmp_path, rate_hz=100, channels=channels, **about)
    source = SimpleNamespace(ring=ring, rate_hz=100, sample_at=lambda _: ring.written)
    log = journal.Journal(writer, source)
    stored = [record_writer.StoredChannel("far", "mV", 1.0, 16)]
    takes = recorder.Recorder(writer, source, stored, log)

    def acquire(samples):
        ring.append(np.arange(ring.written, ring.written + samples, dtype=np.int16)[:, None])

    yield SimpleNamespace(disk=disk, journal=log, recorder=takes, acquire=acquire)
    disk.full = False
    disk.moving.set()
    takes.close()
    log.close()


def test_samples_that_outstay_the_memory_become_a_counted_gap(bare):
    take = bare.recorder.begin("", "record", 400)
    bare.acquire(50)
    wait_until(lambda: take.synced_samples == 50)
    bare.disk.full = True
    bare.acquire(10)
    wait_until(lambda: take.failure)
    bare.acquire(340)
    bare.disk.full = False
    assert take.finished.wait(20)
    values = open_recording(take.header).read()[:, 0]
    kept = np.flatnonzero(~np.isnan(values))
    np.testing.assert_array_equal(values[kept], kept)
    assert {*range(50), *range(300, 400)} <= set(kept)
    gaps = [event["samples"] for event in bare.journal.since(0)[0] if event["kind"] == "gap"]
    assert sum(gaps) == take.lost_samples == bare.recorder.overtaken_samples == 400 - len(kept) > 0


def test_a_record_that_the_disk_never_finishes_is_counted_as_lost(bare):
    take = bare.recorder.begin("", "record", 80)
    bare.acquire(50)
    wait_until(lambda: take.synced_samples == 50)
    bare.disk.full = True
    bare.acquire(200)
    assert take.finished.wait(20)
    assert bare.recorder.losses == ["The last 0.3 s of 001-record.hea were not stored."]
    assert bare.recorder.overtaken_samples == 30


def test_unwritten_events_are_bounded_and_their_loss_is_logged(bare, monkeypatch):
    monkeypatch.setattr(journal, "MOST_UNWRITTEN", 10)
    bare.disk.moving.clear()
    for _ in range(25):
        bare.journal.add("rf_reading")
    bare.disk.moving.set()
    lost = wait_until(lambda: bare.journal.since(25)[0])
    assert lost[0]["message"].startswith("15 events were lost")
