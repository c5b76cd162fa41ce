import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from eprig.tui.commands.compare import compare_experiment
from eprig.tui.main import main
from tests.support.experiments import RATE_HZ, MadeExperiment

SAMPLE = Path(__file__).parents[1] / "samples" / "format-1"


@pytest.fixture
def eprig(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def run(*words, status=0):
        assert main([str(word) for word in words]) == status
        return capsys.readouterr()

    return run


@pytest.fixture
def eprig_json(eprig):
    return lambda *words: json.loads(eprig(*words, "--json").out)


def electrogram(beats_s, duration_s, seed):
    """Each beat's steepest slope is exactly at its time."""
    times_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    phases = (times_s[:, None] - np.asarray(beats_s)) / 0.003
    noise = np.random.default_rng(seed).normal(0, 0.005, times_s.size)
    return (-phases * np.exp(-(phases**2) / 2)).sum(axis=1) + noise


def paced(delay_ms, rate_hz=4, count=12):
    stimuli_s = 0.2 + np.arange(count) / rate_hz
    duration_s = 0.4 + count / rate_hz
    near = electrogram(stimuli_s + 0.035, duration_s, 1)
    far = electrogram(stimuli_s + delay_ms / 1000 if delay_ms else [], duration_s, 2)
    sync = np.zeros(far.size)
    for offset in (0, 1):
        sync[np.round(stimuli_s * RATE_HZ).astype(int) + offset] = 5
    return np.column_stack([near, far, sync])


def unpaced(*rates_hz):
    """One 2 s segment at each rate."""
    beats_s = np.concatenate([2 * n + np.arange(0.05, 2, 1 / f) for n, f in enumerate(rates_hz)])
    near, far = (electrogram(beats_s, 2 * len(rates_hz), seed) for seed in (3, 4))
    return np.column_stack([near, far, np.zeros(far.size)])


def write_csv(path, signals, names="a,b,s"):
    rows = np.column_stack([np.arange(len(signals)) / RATE_HZ, signals])
    np.savetxt(path, rows, fmt="%.4f", delimiter=",", header=f"time_s,{names}", comments="")
    return path


@pytest.fixture
def made(tmp_path):
    return MadeExperiment(tmp_path / "made")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    made = MadeExperiment(tmp_path_factory.mktemp("study"), simulated=True)
    made.record("before", "pace", paced(50))
    made.record("before", "induce", paced(90, count=30))
    made.record("before", "record", unpaced(6, 8, 6, 8, 6, 8))
    made.burn()
    made.log("trip", cause="impedance", message="Impedance rose \x1b[2J[bold]fast.")
    made.record("aside", "pace", paced(170))
    made.record("after", "pace", paced(120))
    made.record("after", "record", unpaced(6, 7, 6, 7, 6, 7))
    return made.folder


def test_info_describes_a_real_record(eprig_json, data):
    result = eprig_json("info", data / "iafdb/iaf1_afw.dat")
    assert (result["rate_hz"], result["samples"], result["simulated"]) == (1000, 154_500, False)
    assert (result["channels"][3]["name"], result["channels"][3]["unit"]) == ("CS12", "mV")
    assert min(each["minimum"] for each in result["channels"]) == pytest.approx(-5.8, abs=0.01)


def test_info_counts_the_gaps_in_a_record(eprig_json):
    result = eprig_json("info", SAMPLE / "002-after.hea")
    assert [each["missing_samples"] for each in result["channels"]] == [3, 3, 3]


def test_info_lists_an_experiments_recordings_and_finds_damage(eprig, made):
    made.record("one", "record", unpaced(6))
    made.log("note", text="perfusion restarted")
    with (made.folder / "001-one.dat").open("r+b") as file:
        file.write(b"\x11\x22")
    output = eprig("info", made.folder)
    assert "001-one.hea" in output.out
    assert "perfusion restarted" in output.out
    assert "SIMULATED" not in output.out
    assert "damaged from 0 s to 2 s" in output.err


def test_plain_df_of_real_fibrillation_matches_the_reference(eprig_json, data):
    channels = ["--channel", "cs56", "--channel", "CS78", "--channel", "8"]
    options = ["--method", "plain", "--end-s", 148, *channels]
    result = eprig_json("analyze", "df", data / "iafdb/iaf1_afw", *options)
    medians_hz = [each["median_hz"] for each in result["channels"]]
    assert medians_hz == pytest.approx([5.64, 5.64, 5.61], abs=0.1)
    assert len(result["channels"][0]["df_hz"]) == 74


def test_default_df_of_real_flutter_stays_on_the_fundamental(eprig_json, data):
    result = eprig_json("analyze", "df", data / "iafdb/iaf5_flutter.csv")
    values_hz = [value for each in result["channels"] for value in each["df_hz"] if value]
    assert len(values_hz) >= 23
    assert 3.5 <= min(values_hz) <= max(values_hz) <= 4.3


def test_ted_of_real_pacing_finds_nine_stimuli(eprig_json, data):
    options = ["--channel", "V1", "--stimulus", "RVa"]
    result = eprig_json("analyze", "ted", data / "ep_prucka/paced.csv", *options)
    assert len(result["beats"]) == 9
    assert 105 <= result["median_ms"] <= 118


def test_times_count_from_the_start_of_the_file(eprig_json, study):
    options = ["--channel", "B", "--channel", "A", "--stimulus", "trigger", "--start-s", 1]
    ted = eprig_json("analyze", "ted", study / "001-before", *options)
    assert ted["beats"][0]["stimulus_s"] == pytest.approx(1.2)
    assert [each["median_ms"] for each in ted["channels"]] == pytest.approx([50, 35], abs=1)
    assert ted["median_ms"] == ted["channels"][0]["median_ms"]
    df = eprig_json("analyze", "df", study / "003-before", "--start-s", 2, "--end-s", 6)
    assert df["channels"][0]["times_s"] == [2, 4]
    assert df["channels"][0]["df_hz"] == pytest.approx([8, 6], abs=0.1)


def test_a_gap_voids_only_its_own_segment(eprig_json, made):
    signals = unpaced(6, 6, 6)
    signals[2500:2510] = np.nan
    [channel, *_] = eprig_json("analyze", "df", made.record("a", "record", signals))["channels"]
    assert channel["df_hz"] == pytest.approx([6, None, 6], abs=0.1)
    assert "missing" in channel["reasons"][1]


def test_a_flat_signal_gives_null_and_a_reason(eprig, eprig_json, tmp_path):
    path = write_csv(tmp_path / "flat.csv", np.zeros((4000, 3)))
    channel = eprig_json("analyze", "df", path)["channels"][0]
    assert (channel["median_hz"], channel["variance_hz2"]) == (None, None)
    assert "flat" in channel["reason"]
    assert "flat" in eprig("analyze", "df", path).out
    ted = eprig_json("analyze", "ted", path, "--channel", "a", "--stimulus", "s")
    assert (ted["median_ms"], ted["beats"]) == (None, [])
    assert "no stimuli" in ted["reason"]


def test_surface_fibrillation_is_read_as_waves_and_repeated_names_are_numbered(eprig, data):
    words = ["analyze", "df", data / "vfdb/426", "--start-s", 648, "--end-s", 668]
    said = eprig(*words)
    assert "ECG #2, smooth waves have no envelope" in " ".join((said.out + said.err).split())
    text = eprig(*words, "--source", "envelope").out
    assert "ECG #2: no rhythm stands out from the noise (10 left out)" in text
    assert "--source signal" in text


@pytest.mark.parametrize(
    ("name", "channel", "stimulus", "warnings"),
    [
        ("iafdb/iaf5_flutter.csv", "CS12", "CS90", ["the stimuli on CS90 keep no steady rate"]),
        ("ep_prucka/paced.csv", "RVa", "V1", ["V1 shows no stimuli"]),
        ("ep_prucka/paced.csv", "V1", "RVa", []),
    ],
)
def test_a_stimulus_channel_without_pacing_is_doubted(
    eprig_json, data, name, channel, stimulus, warnings
):
    result = eprig_json("analyze", "ted", data / name, "--channel", channel, "--stimulus", stimulus)
    assert [each.partition(";")[0] for each in result["warnings"]] == warnings


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("iafdb", "iaf1_afw.hea"),
    ],
)
def test_what_is_neither_a_recording_nor_an_experiment_gets_a_remedy(eprig, data, name, remedy):
    assert remedy in eprig("info", data / name, status=2).err


RECORD = SAMPLE / "001-before.hea"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["info", "nowhere.csv"], "no file nowhere.csv"),
        (["info", RECORD, "--rate-hz", "nan"], "impossible"),
        (["analyze", "df", SAMPLE], "is a folder"),
        (["analyze", "df", RECORD, "--channel", "x"], "Choose from A, B, Trigger"),
        (["analyze", "df", RECORD, "--end-s", "1"], "from 0 to 0.02"),
        (["analyze", "df", RECORD, "--start-s", "-1"], "not a range"),
        (["analyze", "df", RECORD, "--start-s", "nan"], "not a range"),
        (["analyze", "df", RECORD, "--segment-s", "0"], "--segment-s must be a number above 0"),
        (["analyze", "df", RECORD, "--domain", "time", "--source", "signal"], "--source envelope"),
        (["analyze", "ted", RECORD, "--blank-ms", "-1"], "--blank-ms"),
        (["compare", RECORD], "nothing to compare"),
        (["compare", "nowhere"], "no folder nowhere"),
        (["compare", SAMPLE, "--stimulus", "x"], "no channel 'x'"),
    ],
)
def test_bad_input_gets_a_plain_message_and_status_2(eprig, words, message):
    output = eprig(*words, status=2)
    assert message in output.err
    assert output.out == ""


def test_help_loads_no_numpy():
    script = """
import sys
from eprig.tui.parser import build_parser
for command in ("info", "analyze", "compare"):
    build_parser(command)
sys.exit("numpy" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_compare_measures_the_labelled_recordings(study):
    result = json.loads(json.dumps(compare_experiment(study).as_json()))
    ted, df = result["ted"], result["df"]
    assert (result["experiment"], result["simulated"]) == (str(study.resolve()), True)
    assert (ted["before_ms"], ted["after_ms"]) == pytest.approx((50, 120), abs=1)
    assert ted["ratio_interval"][0] <= ted["ratio"] <= ted["ratio_interval"][1]
    assert ted["used"]["before"]["recordings"] == ["001-before.hea"]
    assert ted["used"]["after"]["recordings"] == ["005-after.hea"]
    # Twelve values, each 1 Hz (then 0.5 Hz) from their mean, over 11.
    assert df["variance_before_hz2"] == pytest.approx(12 / 11, rel=0.1)
    assert df["variance_ratio"] == pytest.approx(4, rel=0.1)
    assert df["used"]["after"] == {
        "recordings": ["006-after.hea"],
        "channels": ["A", "B"],
        "examined": 12,
    }


def test_the_plain_comparison_takes_its_p_from_f(eprig_json, study):
    default = eprig_json("compare", study)["df"]
    plain = eprig_json("compare", study, "--method", "plain")["df"]
    assert 0 < plain["p"] == plain["f_p"] < 0.05
    assert default["p"] != default["f_p"] == pytest.approx(plain["f_p"], rel=0.5)


def test_the_comparison_table_is_marked_shows_trips_and_fits_80_columns(eprig, study):
    text = eprig("compare", study).out
    for expected in ("SIMULATED", "95% interval", "005-after.hea", "rose ?[2J[bold]fast"):
        assert expected in text
    assert "…" not in text
    assert "complete" not in text


def test_without_labels_the_sides_lie_wholly_outside_the_burns(eprig_json, made):
    made.record("", "pace", paced(50))
    made.record("", "record", paced(70, count=40))
    made.sample -= 1000
    made.burn()
    made.record("", "pace", paced(90, count=40))
    made.burn()
    made.record("", "record", paced(120))
    result = eprig_json("compare", made.folder)
    assert result["ted"]["ratio"] == pytest.approx(2.4, abs=0.05)
    assert result["df"]["variance_ratio"] is None
    assert "no unpaced recording" in result["df"]["reason"]
    assert result["warnings"] == ["002.hea overlaps a burn, and is left out."]


@pytest.mark.parametrize("label", ["", "after"])
def test_a_recording_that_opens_as_a_burn_ends_counts_as_after_it(eprig_json, made, label):
    made.record(label and "before", "pace", paced(50))
    made.burn()
    made.sample -= 8
    made.record(label, "pace", paced(100))
    result = eprig_json("compare", made.folder)
    assert result["ted"]["ratio"] == pytest.approx(2, abs=0.05)
    assert not result["warnings"]


def test_only_a_rate_paced_on_both_sides_is_compared(eprig_json, made):
    made.record("before", "record", np.vstack([paced(70, rate_hz=5, count=30), paced(50)]))
    made.record("after", "pace", paced(140, rate_hz=3, count=20))
    ted = eprig_json("compare", made.folder)["ted"]
    assert ted["ratio"] is None
    assert "5 and 4 Hz" in ted["reason"]

    made.record("after", "pace", paced(100))
    result = eprig_json("compare", made.folder)
    assert result["ted"]["pacing_rate_hz"] == pytest.approx(4)
    assert result["ted"]["ratio"] == pytest.approx(2, abs=0.05)
    assert "No burn is logged" in result["warnings"][0]


def test_overlapping_recordings_count_once(eprig_json, made):
    for step, signals in (("pace", paced(50)), ("record", unpaced(6, 7, 8))):
        made.record("before", "record", signals)
        made.sample -= len(signals)
        made.record("before", step, signals)
    made.burn()
    result = eprig_json("compare", made.folder)
    assert (result["ted"]["n_before"], result["df"]["n_before"]) == (12, 6)
    assert result["ted"]["reason"] == "there is no recording after"


def test_the_last_pulse_of_a_train_does_not_cost_the_recording_after_it(eprig_json, made):
    signals = unpaced(6, 6, 6)
    signals[30:32, 2] = 5
    made.record("", "record", signals)
    made.burn()
    assert eprig_json("compare", made.folder)["df"]["n_before"] == 4


def test_pooling_different_rhythms_is_warned_of(eprig, made):
    made.record("", "record", unpaced(3, 3))
    made.record("", "record", unpaced(8, 8))
    made.burn()
    assert "different rhythms" in eprig("compare", made.folder).err


def test_a_channel_that_drops_out_of_the_pool_is_warned_of(eprig_json, made):
    made.record("", "record", unpaced(6, 7))
    made.burn()
    signals = unpaced(6, 7)
    signals[:, 1] = 0
    made.record("", "record", signals)
    (warning,) = (w for w in eprig_json("compare", made.folder)["warnings"] if "leaves out" in w)
    assert warning.startswith("DF after")
    assert "flat" in warning


def test_no_response_afterwards_is_a_reason_and_not_a_number(eprig_json, made):
    made.record("", "pace", paced(50))
    made.burn()
    made.record("", "pace", paced(None))
    ted = eprig_json("compare", made.folder)["ted"]
    assert (ted["after_ms"], ted["ratio"]) == (None, None)
    assert "no beat was captured after" in ted["reason"]


def test_an_experiment_with_nothing_to_split_it_is_refused(eprig, made):
    made.record("before", "pace", paced(50))
    assert "has no burn" in eprig("compare", made.folder, status=2).err


def test_two_records_of_an_experiment_keep_their_roles(eprig_json, study):
    result = eprig_json("compare", study / "001-before.hea", study / "004-aside.hea")
    assert result["ted"]["ratio"] == pytest.approx(3.4, abs=0.1)
    assert (result["simulated"], result["experiment"]) == (True, None)


def test_two_experiments_give_their_own_sides(eprig_json, study, made):
    made.record("", "pace", paced(60))
    assert eprig_json("compare", made.folder, study)["ted"]["ratio"] == pytest.approx(2, abs=0.05)


def test_two_foreign_files_need_their_channels_named_for_ted(eprig_json, tmp_path):
    files = [write_csv(tmp_path / f"{delay}.csv", paced(delay)) for delay in (50, 100)]
    assert "--channel and --stimulus" in eprig_json("compare", *files)["ted"]["reason"]
    result = eprig_json("compare", *files, "--channel", "b", "--stimulus", "s")
    assert result["ted"]["ratio"] == pytest.approx(2, abs=0.05)
    assert result["simulated"] is False
