import errno
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.device.files import open_recording
from eprig.device.store.record_writer import RecordWriter, StoredChannel
from eprig.hal.errors import InputError
from tests.support.wfdb_package import wfdb

CHANNELS = [StoredChannel("near side", "mV", 100.0, 16), StoredChannel("far", "V", 3276.8, 16)]
GAINS = [100.0, 3276.8]


def ramp(start, stop):
    return np.column_stack([np.arange(start, stop), -3 * np.arange(start, stop)])


def by_wfdb(header, **options):
    return wfdb.rdrecord(str(header.with_suffix("")), **options)


def assert_both_readers_get(header, expected):
    np.testing.assert_array_equal(by_wfdb(header).p_signal, expected)
    np.testing.assert_array_equal(open_recording(header).read(), expected)


@pytest.fixture
def writer(tmp_path):
    writer = RecordWriter(tmp_path / "001-a.hea", 2000.0, CHANNELS, ["two\nlines"])
    yield writer
    writer.close()


def fill_disk(monkeypatch, room_bytes):
    real_write = os.write

    def write(descriptor, content):
        nonlocal room_bytes
        if room_bytes == 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        written = real_write(descriptor, content[:room_bytes])
        room_bytes -= written
        return written

    monkeypatch.setattr(os, "write", write)


def test_wfdb_reads_a_closed_record_with_its_names_length_and_checksums(writer):
    writer.append(ramp(5, 700))
    writer.sync()
    writer.append(ramp(700, 1234))
    assert (writer.samples, writer.synced_samples) == (1229, 695)
    writer.close()

    assert_both_readers_get(writer.header, ramp(5, 1234) / GAINS)
    record = by_wfdb(writer.header, physical=False)
    assert (record.fs, record.sig_name, record.units) == (2000, ["near side", "far"], ["mV", "V"])
    assert wfdb.rdheader(str(writer.header.with_suffix(""))).sig_len == 1229
    assert record.init_value == [5, -15]
    assert [checksum % 65536 for checksum in record.checksum] == record.calc_checksum()
    assert record.comments == ["two lines"]
    assert open_recording(writer.header).warnings == []


def test_a_gap_is_invalid_but_a_clipped_sample_is_not(writer):
    writer.append(np.array([[-32768, 32767]], np.int16))
    writer.append_gap(20_000)
    writer.append(ramp(1, 2))
    writer.close()
    expected = np.vstack([[-32767, 32767], np.full((20_000, 2), np.nan), [1, -3]])
    assert_both_readers_get(writer.header, expected / GAINS)


def test_a_24_bit_converter_keeps_its_range_and_microvolts_stay_micro(tmp_path):
    writer = RecordWriter(tmp_path / "a.hea", 976.5625, [StoredChannel("a", "µV", 1e-5, 24)])
    counts = np.array([[-(2**23)], [2**23 - 1]])
    writer.append(counts)
    writer.close()
    assert_both_readers_get(writer.header, counts / 1e-5)
    assert (by_wfdb(writer.header).units, by_wfdb(writer.header).fs) == (["uV"], 976.5625)


@pytest.mark.parametrize("counts", [[[40_000, 0]], [[0.5, 1.0]], [[1, 2, 3]], [1, 2]])
def test_counts_that_would_be_stored_wrongly_are_refused(writer, counts):
    with pytest.raises(ValueError, match=r"counts|shape"):
        writer.append(np.array(counts))
    assert writer.samples == 0


def test_a_unit_that_other_readers_would_misread_is_refused():
    with pytest.raises(InputError, match="cannot be stored"):
        StoredChannel("a", "m(V)", 1.0, 16)


@pytest.mark.parametrize("name", ["a.hea", "a.dat", "a.crc"])
def test_no_file_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(FileExistsError):
        RecordWriter(tmp_path / "a.hea", 1000, CHANNELS)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "precious"}


def test_a_record_opens_after_its_writer_dies(tmp_path):
    script = """
import os, pathlib, numpy
from eprig.device.store.record_writer import RecordWriter, StoredChannel
writer = RecordWriter(pathlib.Path("a.hea"), 1000, [StoredChannel("a", "mV", 1, 16)])
writer.append(numpy.arange(100)[:, None])
writer.sync()
writer.append(numpy.arange(100, 130)[:, None])
os._exit(0)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert_both_readers_get(tmp_path / "a.hea", np.arange(130)[:, None])
    assert "30 samples have no CRC" in " ".join(open_recording(tmp_path / "a.hea").warnings)


@settings(max_examples=30)
@given(data_bytes=st.integers(4, 1200), crc_bytes=st.integers(0, 50))
def test_every_whole_frame_survives_torn_tails(tmp_path_factory, data_bytes, crc_bytes):
    live, torn = tmp_path_factory.mktemp("live"), tmp_path_factory.mktemp("torn")
    writer = RecordWriter(live / "a.hea", 1000, CHANNELS)
    for start in (0, 100, 200):
        writer.append(ramp(start, start + 100))
        writer.sync()
    shutil.copytree(live, torn, dirs_exist_ok=True)
    writer.close()
    os.truncate(torn / "a.dat", data_bytes)
    os.truncate(torn / "a.crc", crc_bytes)
    assert_both_readers_get(torn / "a.hea", ramp(0, data_bytes // 4) / GAINS)


def test_a_full_disk_raises_and_the_record_can_go_on_afterwards(writer, monkeypatch):
    writer.append(ramp(0, 100))
    with monkeypatch.context() as patch:
        fill_disk(patch, room_bytes=41)
        with pytest.raises(OSError, match="No space"):
            writer.append(ramp(100, 200))
        with pytest.raises(OSError, match="No space"):
            writer.sync()
    assert (writer.samples, writer.synced_samples) == (100, 0)
    assert_both_readers_get(writer.header, ramp(0, 100) / GAINS)

    writer.append(ramp(100, 110))
    writer.close()
    assert_both_readers_get(writer.header, ramp(0, 110) / GAINS)


def test_closing_on_a_full_disk_keeps_the_header(writer, monkeypatch):
    writer.append(ramp(0, 100))
    writer.sync()
    with monkeypatch.context() as patch:
        fill_disk(patch, room_bytes=9)
        with pytest.raises(OSError, match="No space"):
            writer.close()
    assert_both_readers_get(writer.header, ramp(0, 100) / GAINS)


def test_a_flipped_bit_voids_its_block_and_no_other(writer):
    for start in (0, 1000, 2000):
        writer.append(ramp(start, start + 1000))
        writer.sync()
    writer.close()
    content = bytearray(writer.header.with_suffix(".dat").read_bytes())
    content[1500 * 4] ^= 1
    writer.header.with_suffix(".dat").write_bytes(content)
    expected = ramp(0, 3000) / GAINS
    expected[1000:2000] = np.nan

    recording = open_recording(writer.header)
    for start, stop in [(1990, 2010), (0, 3000), (0, 900), (2100, 3000)]:
        np.testing.assert_array_equal(recording.read(None, start, stop), expected[start:stop])
    [warning] = recording.warnings
    assert "damaged from 0.5 s to 1 s" in warning
