"""The species, from the rig file or a flag, and a ventricular reference, on every path."""

import numpy as np
import pytest

from eprig.analysis import dominant_frequency
from eprig.device.measure import selection
from eprig.device.measure.views import rhythm
from eprig.device.rig.rig_file import SIMULATED_RIG, parse_rig
from eprig.hal.errors import InputError
from eprig.tui.report import markup
from tests.analysis import made
from tests.support.experiments import RATE_HZ
from tests.support.wfdb_package import wfdb
from tests.test_one_answer import Paths
from tests.tui.test_offline_commands import write_csv

RAT = 'species = "rat"\n'


def fibrillation(beat_hz, duration_s=8):
    sides = [
        made.beats(made.irregular(beat_hz, duration_s, 0.06, seed), duration_s, RATE_HZ, 1, 1.5)
        + made.interference(duration_s, RATE_HZ, 0.01, 0, seed=seed)
        for seed in (1, 2)
    ]
    return np.column_stack([*sides, np.zeros(duration_s * RATE_HZ)])


@pytest.fixture
def study(tmp_path, capsys, monkeypatch):
    """A rat's fibrillation either side of a burn, on a rig file that begins as given."""
    monkeypatch.setattr(markup, "render", lambda *_, **__: b"<svg/>")

    def make(heading):
        paths = Paths(tmp_path, capsys, rig_text=heading + "[daq]\n")
        record = paths.made.record("before", "record", fibrillation(26))
        paths.made.burn()
        paths.made.record("after", "record", fibrillation(26))
        return paths, record

    return make


def test_the_rig_files_species_reaches_every_path(study):
    paths, record = study(RAT)
    analysed = paths.command("analyze", "df", record, "--channel", "probe")
    values_hz = analysed["channels"][0]["df_hz"]
    assert (analysed["species"], values_hz) == ("rat", pytest.approx([26] * 4, rel=0.05))
    assert paths.compare()["species"] == "rat"
    assert paths.study("df_hz", "before")[0]["value"] == pytest.approx(26, rel=0.05)
    assert float(paths.export("df", record)[0]["df_hz"]) == pytest.approx(26, rel=0.05)
    assert "26." in paths.report()["dominant-frequency"]
    history, steps, span = paths.controller(record, RAT)
    assert [each["df_hz"]["far"] for each in history["segments"]] == pytest.approx(
        values_hz, abs=0.02
    )
    assert paths.latest["fibrillating"]
    assert steps.fibrillation(span, "", None)["fibrillating"]
    shown = rhythm.measure(paths.console(record)[1], span, 1, None).measures
    assert shown.df.values_hz == pytest.approx(values_hz)
    assert shown.activations.median_interval_ms == pytest.approx(1000 / 26, rel=0.05)


def test_without_one_the_flag_is_named_and_then_works(study):
    paths, record = study("")
    for words in (("analyze", "df", record), ("analyze", "rhythm", record)):
        result = paths.command(*words)
        assert result["species"] is None
        assert "--species" in " ".join(result["warnings"])
    assert "--species" in paths.compare()["df"]["reason"]
    _, steps, span = paths.controller(record)
    assert (
        steps.fibrillation(span, "", None)["fibrillating"] is paths.latest["fibrillating"] is None
    )
    named = {
        name: paths.command(name, paths.made.folder, "--species", "rat")
        for name in ("compare", "study", "report")
    }
    assert {each["species"] for each in named.values()} == {"rat"}
    assert named["compare"]["df"]["variance_ratio"] == pytest.approx(1)
    assert not any("--species" in each for each in named["report"]["warnings"])


def test_a_flag_overrides_the_rig_file_which_overrides_the_species(study):
    heading = RAT + "analysis = { above_hz = 30 }\n"
    paths, record = study(heading)

    def share(*words):
        found = paths.command("analyze", "rhythm", record, "--channel", "probe", *words)
        return found["channels"][0]["fibrillating_fraction"]

    assert share() == share("--species", "rat") == 0
    assert share("--setting", "above_hz=10") == share("--species", "mouse") == 1
    _, steps, span = paths.controller(record, heading)
    assert steps.fibrillation(span, "", None)["fibrillating"] is False
    assert steps.fibrillation(span, "", 10)["fibrillating"]


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ('species = "hamster"', "guinea-pig"),
        ("species = 3", "text"),
        ("analysis = { blank_s = 1 }", "Did you mean `blank_ms`"),
        ("analysis = { search_hz = [20, 2] }", "rising"),
        ("analysis = 3", "table"),
    ],
)
def test_a_rig_files_mistake_is_named(heading, words):
    with pytest.raises(InputError, match=words):
        parse_rig(f"{heading}\n{SIMULATED_RIG.read_text()}", "rig.toml")


def test_a_reference_keeps_the_far_field_out_of_df_and_compare(tmp_path, capsys):
    paths, noise = Paths(tmp_path, capsys), np.random.default_rng(0).normal(0, 0.005, 12 * RATE_HZ)
    ventricle = made.beats(np.arange(0.2, 12, 0.5), 12, RATE_HZ, 1, 5)
    atrium = made.beats(made.irregular(7, 12, 0.05, 0), 12, RATE_HZ, 0.05)
    columns = np.column_stack([atrium + 2 * ventricle + noise, ventricle])
    path = write_csv(tmp_path / "af.csv", columns, "a,v")
    spoilt = paths.command("analyze", "df", path, "--channel", "a")["channels"][0]
    assert spoilt["median_hz"] == pytest.approx(2, abs=0.1)
    cancelled = paths.command("analyze", "df", path, "--reference", "v")
    assert cancelled["reference"]["name"] == "v"
    (channel,) = cancelled["channels"]
    assert channel["df_hz"] == pytest.approx([7] * 6, rel=0.07)
    compared = paths.command("compare", path, path, "--reference", "v")
    assert compared["df"]["variance_before_hz2"] == pytest.approx(channel["variance_hz2"])


def test_strays_are_judged_alike_however_a_recording_is_cut(data, tmp_path, capsys, monkeypatch):
    record = data / "iafdb" / "iaf1_afw"
    signal = wfdb.rdrecord(str(record), channel_names=["CS78"], sampto=110_000).p_signal[:, 0]
    whole = dominant_frequency(signal, 1000, source="auto").segments
    assert any(each.alone_hz != each.df_hz for each in whole)
    monkeypatch.setattr(selection, "PIECE_VALUES", 2000)
    words = ("analyze", "df", record, "--channel", "CS78", "--end-s", 110)
    (channel,) = Paths(tmp_path, capsys).command(*words)["channels"]
    assert channel["df_hz"] == pytest.approx([each.df_hz for each in whole])


def test_a_mouses_one_second_episode_needs_no_other_flag(data, tmp_path, capsys):
    path = data / "mouse_langendorff_fib" / "raw.csv"
    words = ("analyze", "df", path, "--channel", "ecg112", "--species", "mouse")
    found = Paths(tmp_path, capsys).command(*words)
    assert found["source"] == "signal"
    assert found["channels"][0]["median_hz"] == pytest.approx(19.385, abs=0.5)  # its authors' value
