import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.device.files import Mark, open_recording
from eprig.device.files.wfdb import samples as wfdb_samples
from eprig.hal.errors import InputError
from tests.support.wfdb_package import wfdb

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")  # within the wfdb package


@pytest.mark.parametrize(
    "name",
    [
        "iafdb/iaf1_afw",
        "mitdb/100",
        "vfdb/418",
        "fmt_wfdb/3000003_0003",
        "fmt_wfdb/a103l",
        "fmt_wfdb/test01_00s",
    ],
)
def test_public_records_read_as_the_wfdb_package_reads_them(data, name):
    ours, theirs = open_recording(data / name), wfdb.rdrecord(str(data / name))
    assert (ours.rate_hz, ours.warnings) == (theirs.fs, [])
    assert [channel.name for channel in ours.channels] == theirs.sig_name
    assert [channel.unit for channel in ours.channels] == theirs.units
    np.testing.assert_array_equal(ours.read(), theirs.p_signal)
    np.testing.assert_array_equal(ours.read([2, 1], 333, 800), theirs.p_signal[333:800, [1, 0]])


def any_range_agrees(recording, expected):
    @settings(max_examples=30)
    @given(st.integers(0, len(expected)), st.integers(0, len(expected)))
    def check(one_end, other_end):
        start, stop = sorted([one_end, other_end])
        np.testing.assert_allclose(recording.read(None, start, stop), expected[start:stop])

    np.testing.assert_allclose(recording.read(), expected)
    check()


def test_every_format_and_range_agrees_with_wfdb_across_data_files(data, monkeypatch):
    monkeypatch.setattr(wfdb_samples, "_PIECE_VALUES", 50)
    path = data / "fmt_wfdb/binformats"
    any_range_agrees(open_recording(path), wfdb.rdrecord(str(path)).p_signal)


@pytest.mark.parametrize("name", ["041s", "041s01"])
def test_segments_and_mixed_rates_keep_every_stored_sample(data, name):
    path = data / "fmt_wfdb" / name
    ours, theirs = open_recording(path), wfdb.rdrecord(str(path), smooth_frames=False)
    assert ours.rate_hz == 500
    assert [each.native_rate_hz for each in ours.channels] == [None] * 3 + [125] * 4
    assert "interpolated up to 500 Hz: ABP (125 Hz)" in ours.warnings[0]
    values = ours.read()
    for column, own in zip(values.T, theirs.e_p_signal, strict=True):
        np.testing.assert_array_equal(column[:: len(column) // len(own)], own)
    assert values[2, 3] == pytest.approx(theirs.e_p_signal[3][:2].mean())
    any_range_agrees(ours, values)


def written_by_wfdb(folder, name, counts, names, fmt="16"):
    each = len(names)
    wfdb.wrsamp(
        name, 100, ["mV"] * each, names, d_signal=counts, fmt=[fmt] * each,
        adc_gain=[10] * each, baseline=[3] * each, write_dir=str(folder),
    )  # fmt: skip
    return folder / name


@pytest.mark.parametrize("bits", [8, 16, 24])
def test_flac(tmp_path, bits):
    counts = np.random.default_rng(0).integers(1 - 2 ** (bits - 1), 2 ** (bits - 1), (300, 2))
    counts[7, 1] = -(2 ** (bits - 1))
    path = written_by_wfdb(tmp_path, "a", counts, ["x", "y"], str(500 + bits))
    expected = (counts - 3) / 10
    expected[7, 1] = np.nan
    any_range_agrees(open_recording(path), expected)
    (tmp_path / "a.dat").write_bytes((tmp_path / "a.dat").read_bytes()[:120])
    with pytest.raises(InputError, match="FLAC"):
        open_recording(path).read()


def test_skew_agrees_with_wfdb(tmp_path):
    written_by_wfdb(tmp_path, "a", np.arange(80).reshape(40, 2), ["x", "y"])
    header = tmp_path / "a.hea"
    header.write_text(header.read_text().replace("a.dat 16 ", "a.dat 16:3 ", 1))
    expected = wfdb.rdrecord(str(tmp_path / "a")).p_signal
    assert expected[0].tolist() == [0.3, -0.2]
    any_range_agrees(open_recording(header), expected)


def test_empty_segments_and_absent_signals_are_gaps(tmp_path):
    written_by_wfdb(tmp_path, "one", np.arange(20).reshape(10, 2), ["y", "x"])
    written_by_wfdb(tmp_path, "two", np.arange(8).reshape(8, 1), ["y"])
    signals = "".join(f"~ 0 10/mV 16 0 0 0 0 {name}\n" for name in "xy")
    (tmp_path / "layout.hea").write_text(f"layout 2 100 0\n{signals}")
    (tmp_path / "a.hea").write_text("a/4 2 100 23\nlayout 0\none 10\n~ 5\ntwo 8\n")
    expected = wfdb.rdrecord(str(tmp_path / "a")).p_signal
    assert np.isnan(expected).sum(axis=0).tolist() == [13, 5]
    any_range_agrees(open_recording(tmp_path / "a"), expected)
    (tmp_path / "two.hea").write_text("two/1 1 100 8\na 8\n")
    with pytest.raises(InputError, match="segments of its own"):
        open_recording(tmp_path / "a")


@pytest.mark.parametrize("name", ["mitdb/102", "mitdb/207", "vfdb/430"])
def test_annotations_agree_with_wfdb(data, name):
    marks, theirs = open_recording(data / f"{name}.atr").marks, wfdb.rdann(str(data / name), "atr")
    assert [mark.time_s for mark in marks] == (theirs.sample / theirs.fs).tolist()
    assert [mark.text for mark in marks] == [
        note.rstrip("\0") or symbol
        for symbol, note in zip(theirs.symbol, theirs.aux_note, strict=True)
    ]


def test_annotations_may_have_a_clock_and_symbols_of_their_own(tmp_path):
    write_record(tmp_path, "a 2 10 10")
    wfdb.wrann(
        "a", "qrs", np.array([5, 900_000]), ["z", "V"], aux_note=["", "wide"], fs=1000,
        custom_labels=[(42, "z", "ours")], write_dir=str(tmp_path),
    )  # fmt: skip
    assert open_recording(tmp_path / "a.qrs").marks == (Mark(0.005, "z"), Mark(900, "V wide"))


@given(st.binary(max_size=40))
def test_damaged_annotations_do_not_hide_the_samples(tmp_path_factory, content):
    folder = tmp_path_factory.getbasetemp() / "annotated"
    folder.mkdir(exist_ok=True)
    (folder / "a.atr").write_bytes(content)
    recording = open_recording(write_record(folder, "a 2 10 10"))
    assert recording.samples == 10
    assert b"\0\0" in content or "a.atr are left out" in recording.warnings[0]


def write_record(folder, first_line, names=("Near", "far"), data_bytes=40):
    lines = [first_line, *(f"a.dat 16 1 16 0 0 0 0 {name}" for name in names)]
    (folder / "a.hea").write_text("\n".join(lines))
    (folder / "a.dat").write_bytes(np.arange(20, dtype="<i2").tobytes()[:data_bytes])
    return folder / "a.dat"


def test_a_short_data_file_gives_whole_frames_and_says_what_is_missing(tmp_path):
    recording = open_recording(write_record(tmp_path, "a 2 10 1000000000000", data_bytes=39))
    np.testing.assert_array_equal(recording.read(["far"])[:, 0], np.arange(1, 18, 2))
    assert "should have 1000000000000 samples, but its data ends after 9" in recording.warnings[0]


def test_a_missing_length_comes_from_the_data_file(tmp_path):
    recording = open_recording(write_record(tmp_path, "a 2 10"))
    assert recording.samples == 10
    assert "states no length" in recording.warnings[0]


def test_a_rate_is_neither_guessed_nor_overridden(tmp_path):
    with pytest.raises(InputError, match="--rate-hz"):
        open_recording(write_record(tmp_path, "a 2"))
    assert open_recording(tmp_path / "a", rate_hz=50).rate_hz == 50
    with pytest.raises(InputError, match="states a rate of 10 Hz"):
        open_recording(write_record(tmp_path, "a 2 10"), rate_hz=50)


def test_channels_are_found_in_any_case_or_by_number(tmp_path):
    recording = open_recording(write_record(tmp_path, "a 2 10 10"))
    assert [recording.channel(each).number for each in ("NEAR", "2", 1)] == [1, 2, 1]
    for unknown in ("nea", 0, "3"):
        with pytest.raises(InputError, match="Choose from Near, far"):
            recording.channel(unknown)


def test_a_repeated_name_must_be_chosen_by_number(tmp_path):
    recording = open_recording(write_record(tmp_path, "a 2 10 10", names=("ECG", "ECG")))
    with pytest.raises(InputError, match="number: 1 or 2"):
        recording.channel("ECG")
    labels = [recording.label(each) for each in recording.channels]
    assert labels == ["ECG #1", "ECG #2"]
    assert recording.read(["ecg #2", "#1"], 0, 1).tolist() == [[1, 0]]
    assert recording.read(recording.channels, 0, 1).tolist() == [[0, 1]]


def test_a_missing_data_file_is_named(tmp_path):
    write_record(tmp_path, "a 2 10 10").unlink()
    with pytest.raises(InputError, match=r"a\.dat, which is missing"):
        open_recording(tmp_path / "a.hea")


ODD_FIELDS = st.sampled_from(["", "0", "-1", "nan", "1e999", "212", "16+99", "1(", "9" * 40, "\0"])
ODD_FIELDS |= st.sampled_from(["a/1", "8x3", "310x2", "311", "516", "16x99999999999", "16x0"])


@settings(max_examples=150)
@given(st.dictionaries(st.integers(0, 13), ODD_FIELDS | st.text(max_size=4), max_size=3))
def test_a_mangled_header_reads_or_is_refused_plainly(tmp_path_factory, changes):
    folder = tmp_path_factory.getbasetemp()
    (folder / "a.dat").write_bytes(bytes(40))
    fields = ["a", "1", "10", "20", "\n", "a.dat", "16", "1(0)/mV", "16", "0", "0", "0", "0", "x"]
    text = " ".join(changes.get(place, field) for place, field in enumerate(fields))
    (folder / "a.hea").write_text(text, encoding="utf-8")
    try:
        recording = open_recording(folder / "a.hea")
    except InputError:
        return
    stored = not {"0", "~"} & {changes.get(5), changes.get(6)}
    assert np.isfinite(recording.read()).all() or not stored
    assert recording.rate_hz > 0
