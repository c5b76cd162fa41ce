import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.device.store.experiment import open_experiment
from eprig.hal.errors import InputError
from eprig.tui.main import main
from tests.device.test_record_writer import by_wfdb, fill_disk
from tests.support.experiments import MadeExperiment

SAMPLE = Path(__file__).parents[1] / "samples" / "format-1"
CHANNEL = {"name": "A", "unit": "mV", "role": "near"}


@pytest.fixture
def made(tmp_path):
    return MadeExperiment(tmp_path / "study")


def notes(folder):
    return [event["text"] for event in open_experiment(folder).events]


def test_the_stored_sample_of_format_1_still_opens():
    experiment = open_experiment(SAMPLE)
    assert experiment.warnings == ()
    assert (experiment.simulated, experiment.subject) == (True, {"id": "heart 1"})
    assert [channel.role for channel in experiment.channels] == ["near", "far", "sync"]
    assert experiment.protocols[0]["parameters"] == {"power_w": 20}
    assert experiment.events[-1]["text"] == "37 °C"
    places = [(each.label, each.step, each.first_sample) for each in experiment.recordings]
    assert places == [("before", "record", 0), ("after", "pace", 5020)]
    expected = -np.arange(60).reshape(20, 3) / 1000
    expected[5:8] = np.nan
    after = experiment.recordings[1].open()
    np.testing.assert_array_equal(after.read(), expected)
    assert (after.simulated, after.warnings) == (True, [])


def test_a_folder_in_use_is_refused(made):
    with pytest.raises(InputError, match="never overwrites"):
        MadeExperiment(made.folder)


def test_protocols_are_kept_with_their_hashes(made):
    sha256 = made.writer.add_protocol("a.toml", "ä = 1\r\n", {})
    made.writer.add_protocol("b.toml", "", {})
    first, second = open_experiment(made.folder).protocols
    assert sha256 == first["sha256"] == hashlib.sha256(first["text"].encode()).hexdigest()
    assert (first["text"], second["name"]) == ("ä = 1\r\n", "b.toml")


def test_changing_the_subject_logs_what_it_was(made):
    made.writer.update_subject({"mass_g": 9})
    made.writer.update_subject({"mass_g": 11}, sample=500)
    experiment = open_experiment(made.folder)
    assert experiment.subject == {"id": "heart 1", "mass_g": 11}
    assert experiment.events[-1]["earlier"] == {"id": "heart 1", "mass_g": 9}
    assert experiment.events[-1]["time_s"] == 0.5


def test_a_nan_reading_is_logged_as_null(made):
    made.log("rf_reading", power_w=np.float32(20), temperature_c=float("nan"))
    [event] = open_experiment(made.folder).events
    assert (event["power_w"], event["temperature_c"]) == (20, None)


def test_a_failed_event_write_leaves_nothing_behind(made, monkeypatch):
    made.log("note", text="first")
    with monkeypatch.context() as patch:
        fill_disk(patch, room_bytes=20)
        with pytest.raises(OSError, match="No space"):
            made.log("note", text="lost")
    made.log("note", text="last")
    assert notes(made.folder) == ["first", "last"]
    assert open_experiment(made.folder).warnings == ()


def test_a_torn_event_spoils_only_itself(made):
    made.log("note", text="later")
    log = made.folder / "events.jsonl"
    log.write_bytes(b'{"kind": "no\xff\0\n' + log.read_bytes())
    assert notes(made.folder) == ["later"]
    assert "Line 1" in open_experiment(made.folder).warnings[0]


def test_a_record_whose_event_was_lost_is_still_placed(made):
    made.sample = 700
    header = made.record("naïve\n# label", "pace", np.ones((5, 3)))
    (made.folder / "events.jsonl").write_text("")
    [found] = open_experiment(made.folder).recordings
    assert (found.label, found.step, found.first_sample) == ("naïve\n# label", "pace", 700)
    assert by_wfdb(header).sig_len == 5


def test_missing_and_broken_records_are_named_and_the_rest_open(made):
    headers = [made.record(label, "record", np.ones((5, 3))) for label in "abc"]
    headers[0].unlink()
    headers[1].write_text("")
    experiment = open_experiment(made.folder)
    assert [each.label for each in experiment.recordings] == ["c"]
    assert [warning.split()[0] for warning in experiment.warnings] == ["002-b.hea", "001-a.hea"]


def test_any_label_gives_a_safe_name_inside_the_folder(made):
    @given(st.text() | st.sampled_from(["../../x", "a" * 999, "a.b c"]))
    def check(label):
        path = made.writer.next_record_path(label)
        assert path.parent == made.folder
        assert set(path.stem) <= set("abcdefghijklmnopqrstuvwxyz0123456789-")
        assert len(path.name) < 64

    assert made.writer.next_record_path("Before").name == "001-before.hea"
    check()


def test_a_parent_folder_will_do_only_with_one_experiment_in_it(made, tmp_path):
    assert open_experiment(tmp_path).path == made.folder
    shutil.copytree(made.folder, tmp_path / "second")
    with pytest.raises(InputError, match="holds 2 experiments"):
        open_experiment(tmp_path)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [(json.dumps({"format_version": 2}), "newer eprig"), ("{", "damaged"), ("[]", "damaged")],
)
def test_a_manifest_that_cannot_be_understood_is_refused(made, manifest, message):
    (made.folder / "experiment.json").write_text(manifest)
    with pytest.raises(InputError, match=message):
        open_experiment(made.folder)


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("rate_hz", [0, -1, 1e-320, 10**400, float("nan"), float("inf"), True, None, "fast"]),
        ("format_version", [0, -1, 0.5, "1", None]),
        ("simulated", ["false", None]),
        ("subject", [[], "heart"]),
        ("rig", [{}, {"text": 1}, ""]),
        ("channels", [[], [{}], [CHANNEL, CHANNEL], [CHANNEL | {"role": "x"}], {"a": 1}]),
        ("protocols", [[{}], [[]], {}]),
        ("instruments", [[], {"replay": "a"}, {"replay": {"file": 1}}]),
    ],
)
def test_an_impossible_value_in_the_manifest_is_named(made, key, values):
    path = made.folder / "experiment.json"
    manifest = json.loads(path.read_text())
    for value in values:
        path.write_text(json.dumps(manifest | {key: value}))
        with pytest.raises(InputError, match=f"damaged: {key} must be"):
            open_experiment(made.folder)


@pytest.mark.parametrize("depth", [200, 100_000])
def test_deep_nesting_spoils_only_its_own_line_or_file(made, depth):
    nested = "[" * depth + "]" * depth
    made.log("note", text="kept")
    header = made.record("a", "record", np.ones((5, 3)))
    log = made.folder / "events.jsonl"
    log.write_text(f'{{"kind": "note", "sample": 1, "text": {nested}}}\n{log.read_text()}')
    header.write_text(header.read_text().replace('"label": "a"', f'"label": {nested}'))
    experiment = open_experiment(made.folder)
    assert (experiment.events[0]["text"], experiment.recordings[0].label) == ("kept", "a")
    assert "Line 1 " in experiment.warnings[0]
    (made.folder / "experiment.json").write_text(nested)
    with pytest.raises(InputError, match="nested more than"):
        open_experiment(made.folder)


@pytest.mark.parametrize("sample", [-1, 10**400, True, 1.5])
def test_an_event_off_the_sample_clock_is_skipped(made, sample):
    (made.folder / "events.jsonl").write_text(json.dumps({"kind": "note", "sample": sample}))
    experiment = open_experiment(made.folder)
    assert (experiment.events, len(experiment.warnings)) == ((), 1)


@pytest.mark.parametrize("time_s", ["NaN", "1e999", '"soon"', "null", "9" * 400])
def test_a_damaged_time_is_worked_out_from_the_sample(made, time_s):
    line = f'{{"kind": "rf_reading", "sample": 500, "time_s": {time_s}, "power_w": Infinity}}'
    (made.folder / "events.jsonl").write_text(line)
    [event] = open_experiment(made.folder).events
    assert (event["time_s"], event["power_w"]) == (0.5, None)


def test_running_out_of_memory_is_an_error_without_a_traceback(made, monkeypatch, capsys):
    monkeypatch.setattr(json, "loads", lambda *_, **__: bytearray(2**62))
    assert main(["info", str(made.folder)]) == 1
    assert capsys.readouterr().err.startswith("eprig: This PC ran out of memory.\nClose other")
