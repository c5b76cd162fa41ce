import struct
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.device.controller.acquisition.ring import Ring
from eprig.device.store.record_writer import RecordWriter, StoredChannel
from eprig.hal.codecs import biosemi as codec
from eprig.hal.drivers import biosemi
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.sim.emulators.biosemi import ActiveTwoEmulator
from tests.support.wfdb_package import wfdb

WORKED = bytes.fromhex("00FFFFFF 00010098 00007D00 000083FF").ljust(1128, b"\0")
SYNC = bytes.fromhex("00FFFFFF")
INPUTS = [*range(128), 2001]
VOLTS = np.append(np.linspace(-0.26, 0.26, 128), 5.0)


def frame(number):
    """Mode 4. A1 counts the frames, and every other slot looks like the sync word."""
    return WORKED[:8] + struct.pack("<i", number << 8) + SYNC * 279


def test_the_worked_frame():
    stream = codec.ActiveTwoDecoder()
    frames = stream.decode((WORKED[:1032] + bytes.fromhex("00007D00") + WORKED[1036:]) * 20)
    inputs = [0, 1, 1001, 2001, 2002]
    volts = codec.counts(frames, stream.mode, inputs) * list(map(codec.volts_per_count, inputs))
    np.testing.assert_allclose(volts, [[1e-3, -1e-3, 1e-3, 5, 0]] * 19)
    assert (codec.START.hex(), codec.STOP.hex()) == ("ff" + "00" * 63, "00" * 64)


@pytest.mark.parametrize(
    ("status", "words", "expected"),
    [
        ("0000009A", 154, (2, 5, 4096)),
        ("000000A0", 314, (2, 8, 2048)),
        ("00000006", 34, (1, 3, 16384)),
    ],
)
def test_the_status_word_tells_the_mode(status, words, expected):
    stream = codec.ActiveTwoDecoder()
    stream.decode((SYNC + bytes.fromhex(status) + b"\0\1\0\1" * (words - 2)) * 120)
    assert (stream.mode.mark, stream.mode.speed, stream.mode.rate_hz) == expected


@settings(max_examples=10)
@given(st.integers(1, 1127), st.sampled_from([1, 3, 511, 512, 1129, 65536]))
def test_any_start_and_any_split_give_the_same_frames(skipped, size):
    stream, data = codec.ActiveTwoDecoder(), b"".join(map(frame, range(16)))[skipped:]
    blocks = [stream.decode(data[at : at + size]) for at in range(0, len(data), size)]
    assert [row[2] >> 8 for block in blocks for row in block] == list(range(1, 15))


@settings(max_examples=40)
@given(st.integers(8, 1127), st.sampled_from([1, 4, 512, 1024]))
def test_a_frame_that_lost_bytes_is_never_handed_on(at, lost):
    stream, data = codec.ActiveTwoDecoder(), bytearray(b"".join(map(frame, range(30))))
    del data[20 * 1128 + at : 20 * 1128 + at + lost]
    assert (stream.decode(data)[:, 2] >> 8).tolist() == list(range(20))
    with pytest.raises(InstrumentError, match="out of step"):
        stream.decode(b"")


@pytest.fixture
def amplifier(bench, monkeypatch):
    monkeypatch.setattr(biosemi, "time", bench)
    emulator = bench.plug(ActiveTwoEmulator(2048, 128, INPUTS))
    bench.step_s = 0.01
    bench.on_step = lambda: emulator.feed(0, bench.now, lambda at: np.tile(VOLTS, (len(at), 1)))
    emulator.daq = bench.driver(biosemi.ActiveTwo, electrodes=128)
    return emulator


def record(daq, bench, seconds):
    daq.connect()
    scan, until, blocks = daq.start(INPUTS, 2048), bench.now + seconds, []
    while bench.now < until:
        blocks.append(daq.read())
    return scan, np.concatenate(blocks)


@pytest.mark.parametrize("unfitted_count", [0, -1])
def test_all_24_bits_reach_the_wfdb_package(amplifier, bench, tmp_path, unfitted_count):
    amplifier.unfitted_count = unfitted_count
    scan, counts = record(amplifier.daq, bench, 0.2)
    scales = [1 / volts for volts in scan.volts_per_count]
    ring = Ring(1000, scales, scan.bits)
    ring.append(counts)
    channels = [StoredChannel(f"e{n}", "V", scale, scan.bits) for n, scale in enumerate(scales)]
    with closing(RecordWriter(tmp_path / "wide.hea", scan.rate_hz, channels)) as writer:
        writer.append(ring.counts(0, 300))
    stored = wfdb.rdrecord(str(tmp_path / "wide"))
    assert (set(stored.fmt), set(stored.adc_res), stored.fs) == ({"32"}, {24}, 2048)
    np.testing.assert_allclose(stored.p_signal, np.tile(VOLTS, (300, 1)), rtol=0, atol=16e-9)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("overrun", "out of step"),
        ("lost-frames", "short of the PC's clock"),
        ("amplifier-off", "optical fibre"),
    ],
)
def test_a_broken_stream_is_reported_and_resumes(amplifier, bench, fault, words):
    record(amplifier.daq, bench, 0.1)
    amplifier.faults.add(fault)
    with pytest.raises(InstrumentError, match=words):
        [amplifier.daq.read() for _ in range(100)]
    amplifier.faults.clear()
    assert len(record(amplifier.daq, bench, 0.2)[1]) > 300


def test_a_small_buffer_overflows_while_the_host_is_away(amplifier, bench):
    amplifier.buffer_bytes = 1 << 16
    record(amplifier.daq, bench, 0.1)
    bench.sleep(0.1)
    with pytest.raises(InstrumentError, match="out of step"):
        [amplifier.daq.read() for _ in range(10)]


def test_a_small_buffer_survives_the_time_that_locking_on_takes(amplifier, bench, monkeypatch):
    headed = codec._headed

    def take_time(*arguments):
        bench.sleep(0.00005)
        return headed(*arguments)

    monkeypatch.setattr(codec, "_headed", take_time)
    amplifier.buffer_bytes, bench.step_s = 1 << 12, 0.0005  # it fills in 1.8 ms
    assert len(record(amplifier.daq, bench, 0.1)[1]) > 150


@pytest.mark.parametrize(("speed", "words"), [(5, "runs at 4096 Hz"), (0, "mode 0")])
def test_the_wrong_speed_is_refused_and_nothing_is_left_streaming(amplifier, bench, speed, words):
    amplifier.speed = speed
    with pytest.raises(InstrumentError, match=f"{words}.*switch to 4"):
        record(amplifier.daq, bench, 0.1)
    assert not amplifier.scanning


def test_a_flat_battery_is_named_and_a_low_one_only_warned_of(amplifier, bench):
    record(amplifier.daq, bench, 0.1)
    assert amplifier.daq.warnings == []
    amplifier.faults |= {"battery-low", "cms"}
    record(amplifier.daq, bench, 0.1)
    battery, cms = amplifier.daq.warnings
    assert "battery" in battery
    assert "CMS" in cms
    amplifier.faults.add("battery-flat")
    with pytest.raises(InstrumentError, match="Check its battery"):
        amplifier.daq.connect()


@pytest.mark.parametrize(
    ("inputs", "rate_hz", "words"),
    [
        ([128], 2048, "0 to 127"),
        ([0], 2000, "2048"),
        ([64], 8192, "first 64"),
        ([1, 1], 2048, "once"),
    ],
)
def test_an_impossible_scan_is_refused(amplifier, inputs, rate_hz, words):
    with pytest.raises(InputError, match=words):
        amplifier.daq.check(inputs, rate_hz)
