import edfio
import numpy as np
import pyedflib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.device.files import Mark, open_recording
from eprig.device.files.edf import opening as edf
from eprig.hal.errors import InputError

VALUES = np.arange(30.0)


def made(unit="mV", record_s=1):
    """Three records of ten samples and of five, written by edfio."""
    ranges = {"physical_range": (-100, 100), "digital_range": (-1000, 1000)}
    signals = [
        edfio.EdfSignal(VALUES, 10 / record_s, label="fast", physical_dimension=unit, **ranges),
        edfio.EdfSignal(VALUES[::2], 5 / record_s, label="slow", physical_dimension="V", **ranges),
    ]
    notes = [edfio.EdfAnnotation(0.5, 0.25, "37 °C")]
    return edfio.Edf(signals, annotations=notes, data_record_duration=record_s).to_bytes()


def opened(folder, content, **options):
    (folder / "a.edf").write_bytes(content)
    return open_recording(folder / "a.edf", **options)


@pytest.mark.parametrize("name", ["mne_test.edf", "mne_test.bdf", "test_generator.bdf"])
def test_public_files_read_as_pyedflib_reads_them(data, name):
    ours = open_recording(data / "fmt_edf" / name)
    values = ours.read()
    with pyedflib.EdfReader(str(ours.path)) as theirs:
        assert [each.name for each in ours.channels] == theirs.getSignalLabels()
        assert ours.duration_s == theirs.file_duration
        for index, channel in enumerate(ours.channels):
            rate_hz, own = theirs.getSampleFrequency(index), theirs.readSignal(index)
            assert (channel.native_rate_hz or ours.rate_hz) == rate_hz
            assert channel.unit == theirs.getPhysicalDimension(index)
            places = np.arange(ours.samples) * rate_hz / ours.rate_hz
            expected = np.interp(places, np.arange(len(own)), own)
            np.testing.assert_allclose(values[:, index], expected, atol=1e-6)
        times_s, _, texts = theirs.readAnnotations()
    assert [mark.text for mark in ours.marks] == list(texts)
    assert [mark.time_s for mark in ours.marks] == pytest.approx(list(times_s))


def discontinuous(last_start=b"+7"):
    return made().replace(b"EDF+C", b"EDF+D").replace(b"+2\x14\x14", last_start + b"\x14\x14")


def test_the_gaps_of_a_discontinuous_file_are_kept_in_any_range(tmp_path, monkeypatch):
    monkeypatch.setattr(edf, "_PIECE_VALUES", 26)
    recording = opened(tmp_path, discontinuous())
    expected = np.insert(np.column_stack([VALUES, VALUES]), [20] * 50, np.nan, axis=0)
    expected[[19, 79], 1] -= 1  # the slow channel's last sample is held, not joined over the gap
    assert recording.marks == (Mark(0.5, "37 °C", 0.25),)
    assert recording.samples == 80

    @given(st.integers(0, 80), st.integers(0, 80))
    def check(one_end, other_end):
        start, stop = sorted([one_end, other_end])
        np.testing.assert_allclose(recording.read(None, start, stop), expected[start:stop])

    check()


def test_overlapping_records_are_refused(tmp_path):
    with pytest.raises(InputError, match="record 3 starts before the previous one ends"):
        opened(tmp_path, discontinuous(b"+1"))


def test_rounded_record_times_are_no_gaps(tmp_path):
    recording = opened(tmp_path, made(record_s=0.1))
    assert (recording.rate_hz, recording.samples) == (100, 30)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("unit", ["°C", "µV"])
def test_units_outside_ascii(tmp_path, unit, encoding):
    content = made("XXXXXXXX").replace(b"XXXXXXXX", unit.encode(encoding).ljust(8))
    assert opened(tmp_path, content).channels[0].unit == unit


def test_a_unit_is_neither_guessed_nor_overridden(tmp_path):
    assert opened(tmp_path, made("")).channels[0].unit == "unknown"
    assert [each.unit for each in opened(tmp_path, made(""), unit="uV").channels] == ["uV", "V"]
    with pytest.raises(InputError, match="Leave out --unit"):
        opened(tmp_path, made(), unit="uV")


def test_a_file_cut_short_gives_whole_records_and_says_what_is_missing(tmp_path):
    recording = opened(tmp_path, made()[:-1])
    np.testing.assert_allclose(recording.read(["FAST"])[:, 0], VALUES[:20])
    assert "the last 1 s are missing" in recording.warnings[0]
    unfinished = opened(tmp_path, made()[:236] + b"-1      " + made()[244:])
    assert unfinished.samples == 30
    assert "states no length" in unfinished.warnings[0]


@pytest.mark.parametrize(
    ("place", "field", "message"),
    [
        (252, b"9999", "claims 2,560,000 bytes"),
        (904, b"99999999", "claims"),
        (244, b"x", "duration"),
    ],
)
def test_an_impossible_header_is_refused_by_its_field(tmp_path, place, field, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, made()[:place] + field + made()[place + len(field) :])


SOUND = discontinuous()
ODD = st.sampled_from([b"0       ", b"-1 ", b"1e99", b"nan ", b"99999999", b"1e-20 ", b"\x14"])
PLACES = st.integers(0, len(SOUND) - 8) | st.sampled_from([236, 244, 252, *range(568, 928, 8)])


@settings(max_examples=200)
@given(st.dictionaries(PLACES, ODD | st.binary(max_size=3), max_size=3))
def test_a_mangled_file_reads_or_is_refused_plainly(tmp_path_factory, changes):
    content = bytearray(SOUND)
    for place, field in changes.items():
        content[place : place + len(field)] = field
    try:
        recording = opened(tmp_path_factory.getbasetemp(), content)
    except InputError:
        return
    assert np.isfinite(recording.read(None, 0, 1)).all()
    assert not np.isinf(recording.read(None, max(recording.samples - 99, 0))).any()
