"""`eprig export`, read back by other people's readers and by eprig."""

import csv
import errno
import json
import os
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyedflib
import pytest
from scipy.io import loadmat

from eprig.device.export import excerpt, matlab
from eprig.device.export.cells import as_csv
from eprig.device.export.edf_layout import choose_record
from eprig.device.files import ReadOptions, open_recording
from eprig.device.measure.groups import open_side
from eprig.device.store.record_writer import RecordWriter, StoredChannel
from eprig.tui.console.views.scope import selection
from eprig.tui.main import main
from tests.support.experiments import MadeExperiment
from tests.support.wfdb_package import wfdb

# wfdb makes a call that pandas has deprecated.
pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")

SUFFIXES = [".edf", ".bdf", ".hea", ".mat", ".csv"]
NOTE = "Électrode moved 2 µm at 37 °C, then " + "x" * 164
STIMULI = np.arange(10, 4000, 20)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(excerpt, "PIECE_VALUES", 2100)
    monkeypatch.setattr("eprig.device.measure.signals._SEARCHED_SAMPLES", 1010)


@pytest.fixture
def export(capsys):
    def run(source, out, *words, status=0):
        assert main(["export", str(source), "--out", str(out), "--json", *words]) == status
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def study(tmp_path):
    """4 s of 50 Hz pacing with a gap and a note, begun 7 s into the experiment."""
    made = MadeExperiment(tmp_path / "study", simulated=True)
    made.log("note", text="=1+1", by="@me")
    signals = np.random.default_rng(1).normal(size=(4000, 3)).round(3)
    signals[:, 2] = 0
    signals[STIMULI, 2] = signals[STIMULI + 1, 2] = 5
    signals[1395:1405] = np.nan
    made.sample = 8500
    made.log("note", text=NOTE)
    made.sample = 7000
    made.header, made.signals = made.record("../=before", "pace", signals), signals
    return made


def second_reader(path):
    """Values, rate and (time, text) of each event."""
    if path.suffix in (".edf", ".bdf"):
        with pyedflib.EdfReader(str(path)) as file:
            columns = []
            for n in range(file.signals_in_file):
                missing = file.readSignal(n, digital=True) == file.getDigitalMinimum(n)
                missing &= "no sample" in file.getTransducer(n)
                columns.append(np.where(missing, np.nan, file.readSignal(n)))
            times_s, _, texts = file.readAnnotations()
            values, rate_hz = np.column_stack(columns), file.getSampleFrequency(0)
    elif path.suffix == ".hea":
        record = wfdb.rdrecord(str(path.with_suffix("")))
        notes = wfdb.rdann(str(path.with_suffix("")), "atr")
        values, rate_hz = record.p_signal, record.fs
        times_s, texts = notes.sample / record.fs, notes.aux_note
    elif path.suffix == ".mat":
        found = loadmat(path)
        events = found["events"][0, 0]
        values, rate_hz = found["signals"], found["rate_hz"].item()
        times_s = [0, *events["time_s"].ravel()]
        texts = [found["origin"].item(), *(each.item() for each in events["text"].ravel())]
    else:
        table = pd.read_csv(path)
        events = pd.read_csv(path.with_suffix(".events.csv"))
        values, rate_hz = table.filter(like="[").to_numpy(), 1 / table.time_s[1]
        times_s, texts = events.time_s, events.text
    return values, rate_hz, [(round(t, 6), text) for t, text in zip(times_s, texts, strict=True)]


def stored(path, counts, *, rate_hz=1000, gain=1000, bits=16, names=None, comments=()):
    names = names or [f"c{n}" for n in range(counts.shape[1])]
    channels = [StoredChannel(name, "mV", gain, bits) for name in names]
    writer = RecordWriter(path, rate_hz, channels, comments)
    writer.append(counts)
    writer.close()
    return path


def snapshot(folder):
    return {each: each.is_file() and each.read_bytes() for each in folder.rglob("*")}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_values_fast_stimuli_and_a_long_note_all_survive(export, study, tmp_path, suffix):
    out = tmp_path / f"out{suffix}"
    result = export(study.header, out)
    values, rate_hz, events = second_reader(out)
    np.testing.assert_allclose(values, study.signals, rtol=0, atol=1e-12)
    assert rate_hz == 1000
    assert [time_s for time_s, text in events if text == "stimulus"] == (STIMULI / 1000).tolist()
    assert len(NOTE) == 200
    assert (1.5, f"note: {NOTE}") in events
    assert any(text.startswith("SIMULATED") for _, text in events)
    assert [each["rounding"] for each in result["recordings"][0]["channels"]] == [0, 0, 0]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_eprig_reads_its_export_as_the_source(export, study, tmp_path, suffix):
    out = tmp_path / f"out{suffix}"
    export(study.header, out, "--end-s=3.989")  # a prime number of samples
    again = open_recording(out)
    np.testing.assert_allclose(again.read(), study.signals[:3989], rtol=0, atol=1e-12)
    assert [(c.name, c.unit) for c in again.channels] == [(n, "mV") for n in ("A", "B", "Trigger")]
    assert again.rate_hz == pytest.approx(1000, rel=1e-12)
    assert again.simulated
    if suffix in (".edf", ".bdf", ".hea"):
        assert [round(each.time_s, 6) for each in again.marks if NOTE in each.text] == [1.5]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_range_moves_events_to_its_own_clock(export, study, tmp_path, suffix):
    out = tmp_path / f"out{suffix}"
    export(study.header, out, "--start-s=1.41", "--end-s=1.61", "--channel=b", "--channel=1")
    values, _, events = second_reader(out)
    np.testing.assert_allclose(values, study.signals[1410:1610, [1, 0]], rtol=0, atol=1e-12)
    assert (0.09, f"note: {NOTE}") in events
    assert [t for t, text in events if text == "stimulus"] == [n / 50 for n in range(10)]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_replay_stays_labelled(export, tmp_path, suffix):
    counts = np.arange(100)[:, None]
    out = tmp_path / f"out{suffix}"
    export(stored(tmp_path / "a.hea", counts, comments=["REPLAY of pig.edf"]), out)
    assert any(text.startswith("REPLAY of pig.edf") for _, text in second_reader(out)[2])
    assert open_recording(out).replay
    assert open_side(out, "before", ReadOptions()).replay


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".hea"])
def test_counts_pass_through_at_any_gain_rate_and_length(export, tmp_path, suffix, seed):
    random = np.random.default_rng(seed)
    bits = 16 if suffix == ".edf" else 24
    top = int(random.choice([3, 2000, 2 ** (bits - 1) - 1]))
    counts = random.integers(-top, top + 1, (random.choice([1, 7, 1000, 2003]), 2))
    rate_hz = float(random.choice([0.5, 360, 977, 1000 / 3, 2034.5, 2048, 24414.0625, 30000]))
    gain = float(random.choice([200, 3276.8, -81.92, 32000, 1 / 0.195, 12345.678]))
    source = stored(tmp_path / "a.hea", counts, rate_hz=rate_hz, gain=gain, bits=bits)
    out = tmp_path / f"out{suffix}"
    result = export(source, out)
    values, found_hz, _ = second_reader(out)
    assert found_hz == pytest.approx(rate_hz, rel=1e-12)
    assert np.isnan(values[len(counts) :]).all()
    stated = [each["rounding"] for each in result["recordings"][0]["channels"]]
    changes = np.abs(values[: len(counts)] - counts / gain).max(axis=0)
    np.testing.assert_allclose(changes, stated, atol=1e-10 * top / abs(gain) + 1e-9)
    if suffix == ".hea":
        written = wfdb.rdrecord(str(tmp_path / "out"), physical=False).d_signal[:, 0]
    else:
        with pyedflib.EdfReader(str(out)) as file:
            written = file.readSignal(0, digital=True)
    np.testing.assert_array_equal(written[: len(counts)], counts[:, 0])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_unusual_and_unknown_units_do_not_turn_into_mv(export, tmp_path, suffix):
    (tmp_path / "a.csv").write_text("flow [L/s],b\n1.5,2.5\n0.5,1\n2,7\n")
    export(tmp_path / "a.csv", tmp_path / f"out{suffix}", "--rate-hz=10")
    channels = open_recording(tmp_path / f"out{suffix}").channels
    assert [(each.name, each.unit) for each in channels] == [("flow", "L/s"), ("b", "unknown")]


def test_24_bits_in_edf_are_rounded_aloud(export, tmp_path):
    counts = np.random.default_rng(2).integers(-(2**22), 2**22, (1000, 1))
    result = export(stored(tmp_path / "a.hea", counts, bits=24), tmp_path / "out.edf")
    change = np.abs(second_reader(tmp_path / "out.edf")[0] - counts / 1000).max()
    assert result["recordings"][0]["channels"][0]["rounding"] == pytest.approx(change)
    assert change < 0.51 * 2**23 / 1000 / 2**16
    assert "BDF has 24" in result["warnings"][0]
    assert f"up to {change:.2g} mV" in result["warnings"][1]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_any_floats_come_back_within_the_stated_rounding(export, tmp_path, suffix, size):
    values = np.random.default_rng(3).normal(size=(1500, 4)) * size
    values[:, 1], values[:800, 2], values[:, 3] = 0, 0, 1.5 * size
    table = np.column_stack([np.arange(1500) / 500, values])
    np.savetxt(tmp_path / "a.csv", table, "%.17g", ",", header="time_s,a,b,c,d", comments="")
    result = export(tmp_path / "a.csv", tmp_path / f"out{suffix}")
    stated = np.array([each["rounding"] for each in result["recordings"][0]["channels"]])
    changes = np.abs(second_reader(tmp_path / f"out{suffix}")[0] - values).max(axis=0)
    assert (changes <= stated + 1e-9 * size + 1e-15).all()
    assert stated.max() <= size * {".edf": 1e-4, ".bdf": 1e-6, ".hea": 1e-8}.get(suffix, 0)


def test_a_rate_that_edf_cannot_state_is_reported(export, tmp_path):
    source = stored(tmp_path / "a.hea", np.arange(99)[:, None], rate_hz=1000 * np.pi)
    assert "states the rate" in export(source, tmp_path / "out.edf")["warnings"][0]
    assert second_reader(tmp_path / "out.edf")[1] == pytest.approx(1000 * np.pi, rel=1e-9)
    assert choose_record(2000, 7_200_000, 256) == (2000, "1")


@pytest.mark.parametrize("suffix", [".edf", ".hea"])
def test_a_very_long_note_goes_on_in_further_annotations(export, study, tmp_path, suffix):
    study.log("note", text="é" * 1500 + "\x14\0end")
    export(study.header, tmp_path / f"out{suffix}")
    events = second_reader(tmp_path / f"out{suffix}")[2]
    joined = "".join(text.removeprefix("...") for time_s, text in events if time_s == 4)
    assert "é" * 1500 + "  end" in joined


def test_long_names_stay_apart_and_are_spelled_out(export, tmp_path):
    names = ["left atrial appendage 1", "left atrial appendage 2", "EDF Annotations"]
    export(stored(tmp_path / "a.hea", np.eye(3, dtype=int), names=names), tmp_path / "out.edf")
    with pyedflib.EdfReader(str(tmp_path / "out.edf")) as file:
        assert len(set(file.getSignalLabels())) == 3
        assert all(name in " ".join(file.readAnnotations()[2]) for name in names)


def test_an_experiment_is_exported_with_its_whole_log(export, study, tmp_path):
    study.record("after", "record", study.signals[:500])
    export(study.folder, tmp_path / "out", "--format=edf")
    names = sorted(each.name for each in (tmp_path / "out").iterdir())
    assert names == ["001-before.edf", "002-after.edf", "events.csv"]
    events = pd.read_csv(tmp_path / "out/events.csv")
    assert len(events) == len((study.folder / "events.jsonl").read_bytes().splitlines())
    assert (events.text[0], events.by[0], set(events.origin)) == ("'=1+1", "'@me", {"SIMULATED"})


def test_results_hold_the_made_delay_rate_and_readings(export, tmp_path):
    made = MadeExperiment(tmp_path / "study")
    made.sample = 2000
    signals = np.random.default_rng(4).normal(scale=0.005, size=(2, 4200, 3))
    wave = -np.arange(-15, 16) / 3 * np.exp(-((np.arange(-15, 16) / 3) ** 2) / 2)
    for onset in range(100, 4000, 400):
        signals[0, onset : onset + 2, 2] = 5
        signals[0, onset + 65 : onset + 96, :2] += wave[:, None]
    for onset in range(20, 4100, 125):
        signals[1, onset : onset + 31, :2] += wave[:, None]
    made.record("-paced", "pace", signals[0])
    made.record("fast", "record", signals[1])
    made.log("rf_started", power_w=20)
    made.sample += 500
    made.log("rf_reading", power_w=19.5, impedance_ohm=110, temperature_c=None)
    made.log("step_ended", do="s1s2", result={"erp_ms": 150, "curve": [{"s2_ms": 200}]})
    export(made.folder, tmp_path / "out", "--results")
    ted, df, rf, steps = (
        pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("ted", "df", "rf", "steps")
    )
    np.testing.assert_allclose(ted.experiment_s, 2.1 + 0.4 * np.arange(10))
    np.testing.assert_allclose(ted.delay_ms, 80, atol=1)
    assert (set(ted.channel), set(ted.label)) == ({"B"}, {"'-paced"})
    np.testing.assert_allclose(df[~df.paced].df_hz, [8] * 4, atol=0.1)
    assert rf.iloc[0, :5].tolist() == [10.9, 1, 0.5, 19.5, 110]
    assert steps[["name", "value"]].to_numpy().tolist() == [["erp_ms", 150], ["curve.s2_ms", 200]]


def test_no_text_becomes_a_formula(export, tmp_path):
    texts = ["=A1", "+1", "-x", "@x", " =1", "\t=1", "\r=1", "a;=1", 'a;"=1']
    table = as_csv([{text: text for text in texts} | {"number": -1.5, "path": Path("=x")}])
    source = stored(tmp_path / "a.hea", np.eye(4, dtype=int), names=texts[:4])
    export(source, tmp_path / "out.csv")
    lines = [*table.splitlines(), (tmp_path / "out.csv").read_text().splitlines()[0]]
    cells = [c for mark in ",;" for row in csv.reader(lines, delimiter=mark) for c in row]
    assert [c for c in cells if c.lstrip(' \t"').startswith(tuple("=+-@"))] == ["-1.5"]


def test_nothing_is_overwritten_unasked_and_the_source_never(export, study, tmp_path):
    (tmp_path / "out.atr").write_text("mine")
    export(study.header, tmp_path / "a.csv")
    export(study.header, tmp_path / "b.hea")
    (tmp_path / "c.hea").write_bytes((tmp_path / "b.hea").read_bytes())
    before = snapshot(tmp_path)
    assert "exists" in export(study.header, tmp_path / "out.hea", status=2)["error"]
    for source, out in [
        (tmp_path / "a.csv", tmp_path / "study/../a.csv"),
        (tmp_path / "c.hea", tmp_path / "b.hea"),  # its samples are in b.dat
        (study.header, study.header),
        (tmp_path / "a.csv", study.header),
        (tmp_path / "a.csv", study.folder / "new.hea"),
    ]:
        export(source, out, "--overwrite", status=2)
    assert snapshot(tmp_path) == before
    export(study.header, tmp_path / "out.hea", "--overwrite")
    assert len(second_reader(tmp_path / "out.hea")[2]) > len(STIMULI)


def _disk_full():
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("fault", [_disk_full, signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    ("owner", "name", "call"),
    [(excerpt.Excerpt, "pieces", 2), (os, "fsync", 2), (Path, "replace", 4)],
)
def test_a_failure_changes_nothing(export, study, tmp_path, monkeypatch, fault, owner, name, call):
    export(study.folder, tmp_path / "old", "--format=wfdb", "--channel=A")
    before, real, calls = snapshot(tmp_path), getattr(owner, name), []

    def failing(*arguments):
        calls.append(name)
        if len(calls) == call:
            fault() if callable(fault) else signal.raise_signal(fault)
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for out in ("old", "new"):
            calls.clear()
            export(study.folder, tmp_path / out, "--format=wfdb", "--overwrite", status=1)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("out", "words", "said"),
    [
        ("x.txt", [], "names no format"),
        ("x.edf", ["--format=bdf"], "not a name for"),
        ("my x.hea", [], "cannot be called"),
        ("no/x.edf", [], "no folder"),
        ("x.edf", ["--end-s=9"], "not all in"),
        ("x.edf", ["--start-s=nan"], "no time"),
        ("x.edf", ["--channel=Z"], "no channel"),
        ("x.csv", ["--results"], "needs an experiment"),
        ("x.mat", [], "holds up to"),
    ],
)
def test_bad_requests_are_refused(export, study, tmp_path, monkeypatch, out, words, said):
    monkeypatch.setattr(matlab, "MOST_VALUES", 11_999)
    assert said in export(study.header, tmp_path / out, *words, status=2)["error"]
    assert list(tmp_path.iterdir()) == [study.folder]


def test_a_console_selection_has_no_formula_for_a_heading(tmp_path):
    source = SimpleNamespace(
        channels=[SimpleNamespace(name="=A1", unit="mV")],
        rate_hz=1000,
        simulated=False,
        values=lambda first, last, channels: np.zeros((last - first, 1)),
    )
    saved = selection.save(source, SimpleNamespace(start=0, stop=5), [0], tmp_path)
    assert saved.read_text().splitlines()[0] == "time_s,'=A1 [mV]"
