"""Analysis in pieces, its limits, units and replays."""

import json

import numpy as np
import pytest

from eprig.analysis import dominant_frequency
from eprig.device import open_recording
from eprig.device.files import Recording
from eprig.device.files.units import mv_per_unit
from eprig.device.measure import selection
from eprig.device.measure.catalogue import DfOptions
from eprig.device.measure.metrics import df, ted
from eprig.device.measure.recorded import open_signals
from eprig.tui.console.views.sources.stored import of_recording
from eprig.tui.main import main
from eprig.tui.text import progress as long_work
from tests.analysis.made import beats, interference, irregular

RATE_HZ, DURATION_S = 1000, 13.3
SAMPLES = round(RATE_HZ * DURATION_S)
PAIR = ("--channel", "c0", "--channel", "c1")
WORDS = {"nse": ("--static",), "morphology": PAIR}


def write(path, columns_mv, unit="mV", names=None, comment=""):
    counts = np.nan_to_num(1000 * np.column_stack(columns_mv), nan=-32768).round()
    counts.astype("<i2").tofile(path.with_suffix(".dat"))
    gain = {"V": 1_000_000, "uV": 1}.get(unit, 1000)
    names = names or [f"c{n}" for n in range(len(columns_mv))]
    signals = [f"{path.stem}.dat 16 {gain}/{unit} 16 0 0 0 0 {name}" for name in names]
    first = f"{path.stem} {len(names)} {RATE_HZ} {len(counts)}"
    path.write_text("\n".join([first, *signals, comment]))
    return path


def fibrillation():
    columns = [
        beats(irregular(6 + n, DURATION_S, 0.1, n), DURATION_S, RATE_HZ)
        + interference(DURATION_S, RATE_HZ, seed=n)
        for n in range(3)
    ]
    columns[1][3900:3990] = np.nan
    return columns


def paced(delay_s):
    onsets_s = np.arange(0.25, 13, 0.5)
    sync = np.zeros(SAMPLES)
    sync[np.round(onsets_s * RATE_HZ).astype(int)[:, None] + [0, 1]] = 5
    noise = np.random.default_rng(0).normal(0, 0.005, SAMPLES)
    return [beats(onsets_s + delay_s, DURATION_S, RATE_HZ) + noise, sync]


@pytest.fixture
def record(tmp_path):
    return write(tmp_path / "made.hea", fibrillation())


@pytest.fixture
def run(capsys):
    def run(*words):
        assert main([*map(str, words), "--json"]) == 0
        out = capsys.readouterr().out
        return json.loads(out, parse_float=lambda text: round(float(text), 7)) | {"path": None}

    return run


@pytest.fixture
def samples_read(monkeypatch):
    lengths, read = [], Recording.read

    def counting(*arguments):
        lengths.append(len(values := read(*arguments)))
        return values

    monkeypatch.setattr(Recording, "read", counting)
    return lengths


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"source": "signal", "segment_s": 1.2345},
        {"domain": "time"},
        {"method": "plain"},
        {"method": "plain", "segment_s": 0.7},
        {"method": "plain", "domain": "time"},
    ],
)
@pytest.mark.parametrize("piece_values", [1, 13_000])
def test_df_in_pieces_is_the_df_of_the_whole(record, monkeypatch, options, piece_values):
    monkeypatch.setattr(selection, "PIECE_VALUES", piece_values + 99)
    recording = open_recording(record)
    chosen = selection.select(open_signals(record)).during(137, SAMPLES)
    results = df.frequencies(chosen, DfOptions(**options))
    for found, signal in zip(results, recording.read(start=137).T, strict=True):
        whole = dominant_frequency(signal, RATE_HZ, **options)
        assert len(whole.values_hz) >= 4
        for key in ("start_s", "df_hz", "reason", "regularity", "organization"):
            expected = [getattr(each, key) for each in whole.segments]
            assert [getattr(each, key) for each in found.segments] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["df", "rhythm", "activations", "compare"])
def test_the_size_of_a_piece_changes_no_result(record, run, monkeypatch, name):
    words = (name, record, record) if name == "compare" else ("analyze", name, record)
    in_one = run(*words)
    monkeypatch.setattr(selection, "PIECE_VALUES", 1000)
    assert run(*words) == in_one


def test_df_reads_the_file_once_and_a_piece_at_a_time(record, run, monkeypatch, samples_read):
    monkeypatch.setattr(selection, "PIECE_VALUES", 12_000)
    run("analyze", "df", record, "--source", "envelope")
    assert samples_read == [4000, 4000, 5300]


@pytest.mark.parametrize("name", ["nse", "activations", "lorenz", "morphology"])
def test_channels_are_read_together_once_to_judge_and_once_to_measure(
    record, run, samples_read, name
):
    run("analyze", name, record, *WORDS.get(name, ()))
    assert samples_read == [4000, 4000, 4000, SAMPLES]


@pytest.fixture(scope="module")
def long_record(tmp_path_factory):
    columns = [
        beats(irregular(6 + n, 96, 0.1, n), 96, RATE_HZ) + interference(96, RATE_HZ, seed=n)
        for n in range(2)
    ]
    return write(tmp_path_factory.mktemp("long") / "long.hea", columns)


# For each metric, its options and the values that a join between parts must hardly move.
IN_PARTS = {
    "activations": ((), lambda found: found["channels"][0]["times_s"]),
    "lorenz": ((), lambda found: [found["channels"][0][k] for k in ("equivalent_radius", "df_hz")]),
    "sides": (PAIR, lambda found: [each["df_difference_hz"] for each in found["segments"]]),
    "morphology": (PAIR, lambda found: [found["median_r"], len(found["segments"])]),
    "map": (("--show", "er"), lambda found: [c["equivalent_radius"] for c in found["channels"]]),
    "nse": (
        ("--channel", "c0"),
        lambda found: [
            *(each["da"] for each in found["channels"][0]["windows"]),
            found["channels"][0]["continuous"]["df_hz"]["mean"],
        ],
    ),
    "df": (
        ("--method", "plain", "--domain", "time"),
        lambda found: [found["channels"][0]["median_hz"]],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", IN_PARTS)
def test_a_long_recording_is_read_in_parts_and_gives_the_same(
    long_record, run, monkeypatch, samples_read, name
):
    words, values = IN_PARTS[name]
    whole = values(run("analyze", name, long_record, *words))
    samples_read.clear()
    monkeypatch.setattr(selection, "PART_S", 32)
    in_parts = values(run("analyze", name, long_record, *words))
    assert max(samples_read) <= 52 * RATE_HZ  # a part, and 10 s of context at each end
    assert None not in whole[:1]
    # A part may time these symmetrical deflections by their other apex, 6 ms away.
    assert in_parts == pytest.approx(
        whole, **{"abs": 0.008} if name == "activations" else {"rel": 0.02}
    )


def test_bicoherence_refuses_a_channel_too_long_to_hold(record, monkeypatch, capsys, samples_read):
    monkeypatch.setattr(selection, "MOST_HELD_SAMPLES", 4000)
    words = ["analyze", "bicoherence", str(record)]
    assert main(words) == 2
    assert "at most 4 s with --start-s and --end-s" in " ".join(capsys.readouterr().err.split())
    assert not samples_read
    assert main([*words, "--start-s", "5", "--end-s", "9"]) == 0


@pytest.mark.parametrize("name", ["df", "rhythm"])
def test_too_many_results_are_refused(record, monkeypatch, capsys, name):
    monkeypatch.setattr(selection, "MOST_ROWS", 12)
    assert main(["analyze", name, str(record)]) == 2
    assert "at most 8 s" in capsys.readouterr().err
    assert main(["analyze", name, str(record), "--end-s", "8"]) == 0


def test_a_long_train_is_read_in_parts_and_loses_no_beat(tmp_path, run, monkeypatch, samples_read):
    path = write(tmp_path / "paced.hea", paced(0.05), names=["far", "sync"])
    whole = [beat["delay_ms"] for beat in run("analyze", "ted", path)["beats"]]
    samples_read.clear()
    monkeypatch.setattr(ted, "MOST_BEATS_AT_ONCE", 9)
    monkeypatch.setattr("eprig.device.measure.signals._SEARCHED_SAMPLES", 3000)
    in_parts = [beat["delay_ms"] for beat in run("analyze", "ted", path)["beats"]]
    assert max(samples_read) <= 5100
    assert (len(whole), in_parts) == (26, pytest.approx(whole, abs=0.2))


def test_slow_work_shows_its_progress_on_standard_error(record, monkeypatch, capsys):
    monkeypatch.setattr(long_work, "SLOW_AFTER_S", 0)
    assert main(["analyze", "df", str(record), "--json"]) == 0
    said = capsys.readouterr()
    assert "100%" in said.err
    assert json.loads(said.out)["channels"]


@pytest.mark.parametrize("unit", ["V", "uV"])
@pytest.mark.parametrize("name", ["map", "rhythm", "activations"])
def test_any_voltage_gives_the_results_of_mv(record, tmp_path, run, name, unit):
    other = write(tmp_path / "other.hea", fibrillation(), unit)
    words = ("--end-s", 3)
    assert run("analyze", name, other, *words) == run("analyze", name, record, *words)


def test_an_artefact_stored_in_volts_is_found(tmp_path, run):
    mv, volts = (write(tmp_path / f"{unit}.hea", paced(0.05), unit) for unit in ("mV", "V"))
    words = ("--channel", "c0", "--stimulus", "c1")
    expected = run("analyze", "ted", mv, *words)["median_ms"]
    assert expected == pytest.approx(50, abs=10)
    assert run("analyze", "ted", volts, *words)["median_ms"] == expected
    assert run("compare", mv, volts, *words)["ted"]["ratio"] == 1


def test_pick_up_on_a_sync_line_in_volts_is_not_pacing(tmp_path, run):
    path = write(tmp_path / "made.hea", paced(0.05), "V", ["far", "sync"])  # blips of 5 mV
    assert run("analyze", "ted", path, "--channel", "far", "--stimulus", "sync")["beats"] == []


def test_a_unit_that_is_no_voltage_is_warned_of(tmp_path, record, run):
    path = write(tmp_path / "pressure.hea", fibrillation(), "mmHg")
    for words in (("analyze", "df", path), ("compare", record, path)):
        assert any("c0, c1, c2 is mmHg" in each for each in run(*words)["warnings"])
    assert not any("unit" in each for each in run("analyze", "df", record)["warnings"])


def test_the_review_scales_volts_and_warns_of_other_units(tmp_path):
    volts, pressure = (
        of_recording(open_signals(write(tmp_path / f"{unit}.hea", fibrillation(), unit)))
        for unit in ("V", "mmHg")
    )
    assert volts.channels[0].mv_per_unit == 1000
    assert not any("unit" in each for each in volts.warnings)
    assert any("is mmHg" in each for each in pressure.warnings)


def test_spellings_of_voltages():
    assert {mv_per_unit(each) for each in ("uV", "µV", "μV", "UV", "microvolts")} == {1e-3}
    assert {mv_per_unit(each) for each in ("V", "Volts")} == {1e3}
    assert {mv_per_unit(each) for each in ("", "unknown", "mmHg", "V/s")} == {None}


def test_a_replay_is_called_one(tmp_path, record, run, capsys):
    path = write(tmp_path / "again.hea", fibrillation(), comment="# REPLAY of flutter.csv\n")
    for words in (("analyze", "df", path), ("compare", record, path)):
        assert run(*words)["replay"] == "flutter.csv"
        assert main(list(map(str, words))) == 0
        assert "REPLAY of flutter.csv" in " ".join(capsys.readouterr().out.split())
    assert run("analyze", "df", record)["replay"] is None
