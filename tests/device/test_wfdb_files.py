import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.device.files import open_recording
from eprig.hal.errors import InputError
from tests.support.wfdb_package import wfdb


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


def test_every_format_and_range_agrees_with_wfdb_across_data_files(data, tmp_path):
    lines = (data / "fmt_wfdb/binformats.hea").read_text().splitlines()
    lines = [line for line in lines if line.split()[1] in ("16", "24", "32", "80", "212")]
    for name in (line.split()[0] for line in lines):
        (tmp_path / name).write_bytes((data / "fmt_wfdb" / name).read_bytes())
    (tmp_path / "a.hea").write_text("\n".join(["a 5 200 499", *lines]))
    expected = wfdb.rdrecord(str(tmp_path / "a")).p_signal
    recording = open_recording(tmp_path / "a.hea")

    @given(st.integers(0, 499), st.integers(0, 499))
    def check(one_end, other_end):
        start, stop = sorted([one_end, other_end])
        np.testing.assert_array_equal(recording.read(None, start, stop), expected[start:stop])

    check()


@pytest.mark.parametrize(
    ("name", "message"),
    [("041s", "several segments"), ("041s01", "different rates"), ("binformats", "format 8")],
)
def test_what_is_not_read_is_named(data, name, message):
    with pytest.raises(InputError, match=message):
        open_recording(data / "fmt_wfdb" / name)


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
    assert recording.read(recording.channels, 0, 1).tolist() == [[0, 1]]


def test_a_missing_data_file_is_named(tmp_path):
    write_record(tmp_path, "a 2 10 10").unlink()
    with pytest.raises(InputError, match=r"a\.dat, which is missing"):
        open_recording(tmp_path / "a.hea")


ODD_FIELDS = st.sampled_from(["", "0", "-1", "nan", "1e999", "212", "16+99", "1(", "9" * 40, "\0"])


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
    assert np.isfinite(recording.read()).all()
    assert recording.rate_hz > 0
