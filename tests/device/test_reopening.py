"""Going on with a stored experiment."""

import shutil
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from eprig.device.store.experiment import open_experiment
from eprig.device.store.experiment_writer import ExperimentWriter
from eprig.device.store.record_writer import RecordWriter, StoredChannel
from eprig.device.store.resuming import ClockEnd, clock_end
from eprig.hal.errors import InputError
from tests.support.experiments import MadeExperiment

SAMPLES = Path(__file__).parents[1] / "samples"
NOTE = {"kind": "note", "sample": 9000, "time_s": 9.0, "text": "resumed"}


@pytest.fixture
def released(tmp_path):
    return Path(shutil.copytree(SAMPLES / "format-1", tmp_path / "study"))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["format-1", "format-1-24-bit", "format-1-torso"])
def test_reopening_a_released_experiment_changes_nothing(name, tmp_path):
    folder = Path(shutil.copytree(SAMPLES / name, tmp_path / name))
    ExperimentWriter.reopen(folder).close()
    assert contents(folder) == contents(SAMPLES / name)


def test_the_subject_and_protocols_are_kept_and_added_to(released):
    writer = ExperimentWriter.reopen(released)
    writer.add_protocol("next.toml", "", {})
    writer.update_subject({"mass_g": 9})
    experiment = open_experiment(released)
    assert [each["name"] for each in experiment.protocols] == ["study.toml", "next.toml"]
    assert experiment.subject == {"id": "heart 1", "mass_g": 9}
    assert (experiment.events[-1]["kind"], experiment.events[-1]["sample"]) == (
        "subject_changed",
        5040,
    )


@pytest.mark.parametrize("tail", [b'{"kind": "tr', b"\0\0\0\0"])
def test_a_torn_last_event_is_closed_by_appending(released, tail):
    log = released / "events.jsonl"
    torn = log.read_bytes() + tail
    log.write_bytes(torn)
    writer = ExperimentWriter.reopen(released)
    assert log.read_bytes() == torn + b"\n"
    writer.append_events([NOTE])
    assert open_experiment(released).events[-1] == NOTE


def test_a_missing_log_is_begun_again(released):
    (released / "events.jsonl").unlink()
    ExperimentWriter.reopen(released).append_events([NOTE])
    assert open_experiment(released).events == (NOTE,)


def test_new_records_are_numbered_after_deleted_and_half_made_ones(released):
    def next_name():
        return ExperimentWriter.reopen(released).next_record_path("x").name

    for path in released.glob("002-*"):
        path.unlink()
    assert next_name() == "003-x.hea"
    (released / "007.dat").touch()
    assert next_name() == "008-x.hea"


def test_a_folder_has_one_writer_at_a_time(tmp_path):
    made = MadeExperiment(tmp_path)
    with pytest.raises(InputError, match="A running controller is writing"):
        ExperimentWriter.reopen(tmp_path)
    made.writer.close()
    assert ExperimentWriter.reopen(tmp_path).subject == {"id": "heart 1"}


def test_a_killed_writer_leaves_no_lock(released):
    code = (
        "import pathlib, sys\n"
        "from eprig.device.store.experiment_writer import ExperimentWriter\n"
        "writer = ExperimentWriter.reopen(pathlib.Path(sys.argv[1]))\n"
        "print(flush=True)\n"
        "input()\n"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, released], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match="A running controller"):
            ExperimentWriter.reopen(released)
        other.kill()
    assert ExperimentWriter.reopen(released).folder == released


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"simulated": False}, "simulated and real"),
        ({"rate_hz": 2000}, "1000 Hz, not 2000 Hz"),
        ({"channels": [{"name": "A", "unit": "mV", "role": "near"}]}, r"B \(far, mV\)"),
    ],
)
def test_a_rig_with_other_signals_is_refused(released, change, cause):
    channels = [vars(each) for each in open_experiment(released).channels]
    same = {"simulated": True, "rate_hz": 1000.0, "channels": channels}
    writer = ExperimentWriter.reopen(released)
    writer.require_same_signals(**same)
    with pytest.raises(InputError, match=cause):
        writer.require_same_signals(**same | change)


def test_the_clock_ends_after_the_last_event_gap_or_stored_sample(tmp_path):
    def end():
        return clock_end(open_experiment(tmp_path))

    made = MadeExperiment(tmp_path)
    assert end() == ClockEnd(0, None)
    made.sample = 1000
    made.log("gap", first_sample=1000, samples=500)
    assert end().sample == 1500
    header = made.writer.next_record_path("unclosed")
    comments = made.writer.record_comments("unclosed", "record", 1000)
    record = RecordWriter(header, 1000, [StoredChannel("A", "mV", 1, 16)], comments)
    record.append(np.ones((2000, 1), int))
    record.sync()
    record.append(np.ones((1000, 1), int))
    assert end() == ClockEnd(4000, datetime(2026, 1, 1, 0, 0, 3, tzinfo=UTC))
    record.close()
    header.with_suffix(".dat").unlink()
    assert end().sample == 4000
    made.log("recording_started", record=header.name)
    header.unlink()
    assert end().sample == 4000
