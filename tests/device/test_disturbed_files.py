"""Files that are deleted, replaced or moved while an experiment writes them."""

import os
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.device.controller.acquisition import journal, recorder
from eprig.device.controller.acquisition.ring import Ring
from eprig.device.files import open_recording
from eprig.device.store import durable, kept_text, sample_file
from eprig.device.store.experiment import open_experiment
from eprig.device.store.experiment_writer import ExperimentWriter
from eprig.device.store.record_writer import RecordWriter, StoredChannel
from eprig.hal.errors import InputError
from tests.device.test_record_writer import CHANNELS, by_wfdb, fill_disk, ramp
from tests.support.experiments import MadeExperiment
from tests.support.waiting import wait_until

FOREIGN = b"someone else's"


def delete(path):
    path.unlink()


def rename(path):
    path.rename(path.with_name("elsewhere"))


def replace(path):
    path.with_name("other").write_bytes(FOREIGN)
    path.with_name("other").replace(path)


def overwrite(path):
    path.write_bytes(FOREIGN)


def extend(path):
    with path.open("ab") as file:
        file.write(FOREIGN)


def touch(path):
    """To a time that differs even where the disk's clock is coarse."""
    os.utime(path, ns=(0, path.stat().st_mtime_ns - 10**10))


def scribble(path):
    with path.open("r+b") as file:
        file.write(b"??")
    touch(path)


HARMS = [delete, rename, replace, overwrite, extend, scribble]


class LiveRecord:
    """A record of a ramp in an experiment, with a memory of its latest samples."""

    def __init__(self, folder, memory_samples=10_000):
        self.made = MadeExperiment(folder)
        self.warnings = []
        held = self.made.writer.held_folder
        held.warn = self.warnings.append
        self.ring = Ring(memory_samples, [1.0, 1.0], 16)
        comments = self.made.writer.record_comments("a", "record", 0)
        self.writer = RecordWriter(
            folder / "001-a.hea", 100, CHANNELS, comments, folder=held, recall=self.ring.counts
        )

    def acquire(self, blocks=1):
        for _ in range(blocks):
            counts = ramp(self.ring.written, self.ring.written + 100)
            self.ring.append(counts)
            self.writer.append(counts)
            self.writer.sync()

    def assert_closes_whole(self, but_first=0):
        self.writer.close()
        expected = ramp(0, self.ring.written) / [each.counts_per_unit for each in CHANNELS]
        expected[:but_first] = np.nan
        recording = open_recording(self.writer.header)
        np.testing.assert_array_equal(recording.read(), expected)
        assert recording.warnings == []
        counts = by_wfdb(self.writer.header, physical=False)
        assert [each % 65536 for each in counts.checksum] == counts.calc_checksum()
        assert counts.init_value == counts.d_signal[0].tolist()


@pytest.mark.parametrize("goes_on", [True, False])
@pytest.mark.parametrize("suffix", [".dat", ".hea", ".crc"])
@pytest.mark.parametrize("harm", HARMS)
def test_a_disturbed_record_is_put_back_whole_with_one_warning(tmp_path, harm, suffix, goes_on):
    live = LiveRecord(tmp_path)
    live.acquire(3)
    harm(tmp_path / f"001-a{suffix}")
    live.acquire(2 * goes_on)
    live.assert_closes_whole()
    [warning] = live.warnings
    assert warning.message.startswith(f"001-a{suffix} was")
    if harm in (replace, overwrite):
        assert (tmp_path / f"001-a{suffix}.found-1").read_bytes() == FOREIGN
        assert f"kept as 001-a{suffix}.found-1" in warning.message


@pytest.mark.parametrize("harm", [delete, rename, replace, extend])
def test_samples_older_than_memory_come_from_the_open_file(tmp_path, harm):
    live = LiveRecord(tmp_path, memory_samples=100)
    live.acquire(5)
    harm(tmp_path / "001-a.dat")
    live.assert_closes_whole()
    if harm is rename:
        assert (tmp_path / "elsewhere").stat().st_size == 500 * 4


def test_overwritten_samples_older_than_memory_become_a_reported_gap(tmp_path):
    live = LiveRecord(tmp_path, memory_samples=300)
    live.acquire(5)
    overwrite(tmp_path / "001-a.dat")
    live.acquire()
    live.assert_closes_whole(but_first=300)
    assert live.writer.lost_spans == [(0, 300)]
    assert "3.0 s of it ARE LOST" in live.warnings[0].message


def test_a_cut_between_the_check_and_the_write_is_noticed(tmp_path, monkeypatch):
    def cut_then_write(descriptor, content):
        monkeypatch.undo()
        os.truncate(tmp_path / "001-a.dat", 0)
        durable.write_all(descriptor, content)

    live = LiveRecord(tmp_path)
    live.acquire(2)
    monkeypatch.setattr(durable, "write_all", cut_then_write)
    live.acquire()
    live.assert_closes_whole()


def test_touching_reading_or_copying_the_files_raises_no_alarm(tmp_path):
    live = LiveRecord(tmp_path / "study")
    live.acquire(2)
    shutil.copytree(tmp_path / "study", tmp_path / "backup")
    for path in (tmp_path / "study").iterdir():
        touch(path)
        path.chmod(0o640)
    live.made.writer.restore_if_disturbed()
    live.acquire()
    live.assert_closes_whole()
    assert live.warnings == []
    assert len(list((tmp_path / "study").iterdir())) == 5


def test_a_deleted_record_waits_for_a_full_disk(tmp_path, monkeypatch):
    live = LiveRecord(tmp_path, memory_samples=100)
    live.acquire(5)
    delete(tmp_path / "001-a.dat")
    with monkeypatch.context() as patch:
        fill_disk(patch, room_bytes=900)
        with pytest.raises(OSError, match="No space"):
            live.writer.sync()
    assert live.writer.unrestored_samples == 300
    live.acquire()
    live.assert_closes_whole()


def test_new_samples_do_not_wait_for_a_long_record_to_be_restored(tmp_path, monkeypatch):
    monkeypatch.setattr(sample_file, "RESTORED_AT_ONCE_BYTES", 800)
    live = LiveRecord(tmp_path, memory_samples=100)
    live.acquire(10)
    delete(tmp_path / "001-a.dat")
    live.acquire()
    assert (live.writer.synced_samples, live.writer.unrestored_samples) == (1100, 800)
    live.assert_closes_whole()


def test_no_series_of_harms_loses_a_sample_that_memory_holds(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(sample_file, "RESTORED_AT_ONCE_BYTES", 400)
    steps = st.tuples(
        st.sampled_from([*HARMS, touch]), st.sampled_from(["dat", "hea", "crc"]), st.integers(1, 2)
    )

    @settings(max_examples=25, deadline=None)
    @given(st.lists(steps, max_size=6))
    def check(series):
        live = LiveRecord(tmp_path_factory.mktemp("study"))
        live.acquire(4)
        for harm, suffix, blocks in series:
            harm(live.made.folder / f"001-a.{suffix}")
            live.acquire(blocks)
        live.assert_closes_whole()

    check()


@pytest.mark.parametrize("name", ["events.jsonl", "experiment.json"])
@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("reopened", [False, True])
def test_the_events_and_the_manifest_are_put_back(tmp_path, harm, name, reopened, monkeypatch):
    monkeypatch.setattr(kept_text, "_PIECE_BYTES", 150)
    made, warnings = MadeExperiment(tmp_path), []
    for number in range(5):
        made.log("note", text=str(number))
    if reopened:
        made.writer.close()
        made.writer = ExperimentWriter.reopen(tmp_path)
    made.writer.held_folder.warn = warnings.append
    before = (tmp_path / name).read_bytes()
    harm(tmp_path / name)
    made.writer.restore_if_disturbed()
    assert (tmp_path / name).read_bytes() == before
    made.writer.update_subject({"mass_g": 9})
    experiment = open_experiment(tmp_path)
    assert (len(experiment.events), experiment.subject["mass_g"]) == (6, 9)
    assert [each.message.split()[0] for each in warnings] == [name]


def test_a_moved_folder_is_followed_and_what_takes_its_name_is_left_alone(tmp_path):
    live = LiveRecord(tmp_path / "study")
    live.acquire()
    (tmp_path / "hearts").mkdir()
    moved = (tmp_path / "study").rename(tmp_path / "hearts" / "heart 7")
    (tmp_path / "study").mkdir()
    live.acquire()
    live.made.record("next", "record", np.ones((5, 3)))
    live.assert_closes_whole()
    assert live.made.writer.folder == live.writer.header.parent == moved
    assert len(open_experiment(moved).recordings) == 2
    assert list((tmp_path / "study").iterdir()) == []
    [warning] = live.warnings
    assert f"to {moved}. Writing goes on there" in warning.message


@pytest.mark.parametrize("name_is_taken", [False, True])
def test_a_deleted_folder_is_made_again_and_locked(tmp_path, name_is_taken):
    live = LiveRecord(tmp_path / "data" / "study", memory_samples=100)
    live.made.log("note", text="kept")
    live.acquire(3)
    shutil.rmtree(tmp_path / "data")
    if name_is_taken:
        (tmp_path / "data" / "study").mkdir(parents=True)
    live.acquire()
    live.made.writer.restore_if_disturbed()
    live.assert_closes_whole()
    folder = live.made.writer.folder
    assert folder.name == ("study-rescued-1" if name_is_taken else "study")
    assert open_experiment(folder).events[0]["text"] == "kept"
    assert [each.cause for each in live.warnings] == ["folder_deleted"]
    with pytest.raises(InputError, match="A running controller"):
        ExperimentWriter.reopen(folder)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """A recorder and a journal on a ring of one second, which the test fills."""
    monkeypatch.setattr(recorder, "SYNC_S", 0.01)
    monkeypatch.setattr(journal, "CHECK_FILES_S", 0.01)
    monkeypatch.setattr(journal, "BATCH_S", 0.01)
    ring, writer = Ring(100, [1.0], 16), MadeExperiment(tmp_path / "study").writer
    source = SimpleNamespace(ring=ring, rate_hz=100, sample_at=lambda _: ring.written)
    log = journal.Journal(writer, source)
    records = recorder.Recorder(writer, source, [StoredChannel("far", "mV", 1.0, 16)], log)
    ring.skip(30)
    recording = records.begin("", "record")
    for done in range(50, 301, 50):
        ring.append(np.arange(done - 50, done, dtype=np.int16)[:, None])
        wait_until(lambda done=done: recording.synced_samples == done)
    yield SimpleNamespace(ring=ring, journal=log, recorder=records, recording=recording)
    records.close()
    log.close()


def test_the_recorder_counts_and_logs_what_it_could_not_put_back(rig):
    os.truncate(rig.recording.header.with_suffix(".dat"), 0)
    rig.recorder.close()
    rig.journal.close()
    stored = open_experiment(rig.recording.header.parent)
    expected = np.concatenate([np.full(200, np.nan), np.arange(200, 300)])
    np.testing.assert_array_equal(stored.recordings[0].open().read()[:, 0], expected)
    [gap] = [event for event in stored.events if event["kind"] == "gap"]
    assert (gap["first_sample"], gap["samples"], rig.recording.lost_samples) == (30, 200, 200)
    assert rig.recorder.losses == [gap["cause"]]


def test_a_deleted_record_that_never_fits_again_is_reported_as_lost(rig, monkeypatch):
    fill_disk(monkeypatch, room_bytes=0)
    delete(rig.recording.header.with_suffix(".dat"))
    wait_until(lambda: rig.recorder.failure)
    rig.recorder.close()
    assert rig.recorder.losses == ["The first 3.0 s of 001-record.hea were not put back."]


def test_an_idle_journal_restores_its_log_and_the_warning_stands_for_a_while(rig):
    folder = rig.recording.header.parent
    wait_until(lambda: open_experiment(folder).events)
    delete(folder / "events.jsonl")
    wait_until(lambda: len(open_experiment(folder).events) == 2)
    assert open_experiment(folder).events[1]["cause"] == "file_disturbed"
    assert "events.jsonl was deleted" in rig.journal.disturbances[0]
    rig.recorder.close()
    rig.ring.skip(100 * journal.DISTURBANCE_SHOWN_S + 1)
    assert rig.journal.disturbances == []
