import struct
from contextlib import closing

import numpy as np
import pytest
import usb.core
from hypothesis import given
from hypothesis import strategies as st

from eprig.hal.codecs import mcc as codec
from eprig.hal.drivers import mcc
from eprig.hal.drivers.mcc import Usb1608FsPlus
from eprig.hal.errors import InputError, InstrumentError, LinkLost
from eprig.hal.sim.emulators.mcc import Usb1608FsPlusEmulator
from eprig.hal.sim.usb_emulator import Control
from eprig.hal.transport.usb_socket import SocketBackend
from tests.hal.test_dataq import assert_unbroken, record

WORKED_START = bytes.fromhex("00 00 00 00 9F 0F 00 00 0F 00")
WORKED_PAIR = bytes.fromhex("C5 20 80 3F 00 00 A0 C1")


@pytest.fixture
def unit(bench, monkeypatch):
    """Input n carries a ramp of 1000 counts a second at ±10 V, raised by 1000 n counts."""
    monkeypatch.setattr(mcc, "time", bench)
    unit = bench.plug(Usb1608FsPlusEmulator())
    bench.step_s = 0.005
    bench.volts = lambda s: np.add.outer(s - 100, range(8)) / 3.2768
    fed_to = bench.now

    def feed():
        nonlocal fed_to
        start_s, fed_to = fed_to, bench.now
        unit.feed(start_s, fed_to, lambda s: bench.volts(start_s + s))

    bench.on_step = feed
    yield unit
    assert not unit.ruined


@pytest.fixture
def daq(bench, unit):
    daq = bench.driver(Usb1608FsPlus)
    daq.connect()
    return daq


@pytest.fixture
def device(bench, unit):
    """Bare pyusb, without the driver."""
    with closing(SocketBackend(bench.path)) as backend:
        device = usb.core.find(idVendor=0x09DB, idProduct=0x00EA, backend=backend)
        yield device
        usb.util.dispose_resources(device)


def test_the_codec_gives_the_worked_values():
    assert codec.start_payload(range(4), codec.period(10_000)) == WORKED_START
    assert codec.start_payload([1, 0], codec.period(5000)).hex() == "000000003f1f00000300"
    assert codec.period(7000) == 5713
    assert codec.true_rate_hz(5713) == pytest.approx(7000.35, abs=0.005)
    pair = codec.calibration(bytes(80) + WORKED_PAIR, 2, codec.RANGE_CODES[5])
    assert pair == pytest.approx((1.001, -20))
    count = codec.MccDecoder([2], [pair]).decode(bytes.fromhex("00 A0")).item()
    assert count * 5 / 32768 == pytest.approx(1.25320, abs=1e-5)


@given(st.permutations(range(8)), st.integers(1, 8), st.lists(st.binary(max_size=40)))
def test_any_cut_of_the_stream_gives_the_same_scans(order, width, pieces):
    inputs = order[:width]
    stream = codec.MccDecoder(inputs, [(1.0, 0.0)] * width)
    scans = np.concatenate([stream.decode(piece) for piece in (b"", *pieces)])
    data = b"".join(pieces)
    whole = data[: len(data) // (2 * width) * 2 * width]
    rows = struct.iter_unpack(f"<{width}H", whole)
    by_input = [dict(zip(sorted(inputs), row, strict=True)) for row in rows]
    assert scans.tolist() == [[row[number] - 32768 for number in inputs] for row in by_input]


@pytest.mark.parametrize("pair", [(0.98, 300), (1.02, -300)])
def test_a_saturated_sample_stays_on_the_rail(pair):
    scans = codec.MccDecoder([0], [pair]).decode(struct.pack("<4H", 0, 1, 65534, 65535))
    assert scans[[0, 3], 0].tolist() == [-32768, 32767]
    assert scans[1] < -31000 < 31000 < scans[2]


def test_the_emulator_gives_the_worked_bytes_to_bare_pyusb(bench, unit, device):
    unit.calibration[1, 2] = 1.001, -20
    bench.volts = lambda s: np.full((len(s), 8), 1.25320)
    assert (device.product, device.serial_number) == ("USB-1608FS-Plus", "SIM00001")
    assert bytes(device.ctrl_transfer(0xC0, 0x30, 80, 0, 8)) == WORKED_PAIR
    device.ctrl_transfer(0x40, 0x14, 0, 0, bytes([1] * 8))
    device.ctrl_transfer(0x40, 0x11, 0, 0, WORKED_START)
    assert bytes(device.read(0x81, 64))[4:6] == bytes.fromhex("00 A0")
    assert bytes(device.ctrl_transfer(0xC0, 0x44, 0, 0, 2)) == b"\2\0"
    for request, data in ((0x11, WORKED_START), (0x14, bytes(8))):
        with pytest.raises(usb.core.USBError, match="Errno 32"):
            device.ctrl_transfer(0x40, request, 0, 0, data)
    bench.sleep(0.8)
    assert not unit.overrun
    bench.sleep(0.04)  # the FIFO holds 0.82 s
    assert bytes(device.ctrl_transfer(0xC0, 0x44, 0, 0, 2)) == b"\4\0"
    with pytest.raises(usb.core.USBError, match="Errno 32"):
        device.read(0x81, 64)


def test_a_finite_scan_of_whole_packets_ends_in_an_empty_one(device):
    device.ctrl_transfer(0x40, 0x11, 0, 0, struct.pack("<IIBB", 32, 3999, 1, 0x20))
    assert np.frombuffer(device.read(0x81, 64), "<u2").tolist() == list(range(32))
    assert not device.read(0x81, 64)
    with pytest.raises(usb.core.USBTimeoutError):
        device.read(0x81, 64, 10)


@pytest.mark.parametrize("request_", [0x30, 0x48, 0x50])
def test_the_ruinous_requests_are_noticed_and_are_not_among_the_commands(request_):
    unit = Usb1608FsPlusEmulator()
    unit.control(Control(0x40, request_), 0.0)
    assert unit.ruined
    assert request_ not in list(codec.MccCommand)


def test_values_are_calibrated_in_each_range_and_in_the_order_asked(bench, unit):
    volts = np.array([0.9, -1.9, 4.5, -9.0, 0, 0, 0, 0.25])
    bench.volts = lambda s: np.tile(volts, (len(s), 1))
    daq = bench.driver(Usb1608FsPlus, input_ranges_v=(1.0, 2.0, 5.0))
    identity = daq.connect()
    assert (identity.serial, identity.firmware) == ("SIM00001", "1.03")
    inputs = [7, 2, 0, 3, 1]
    scan = daq.start(inputs, 7000)
    assert scan.rate_hz == pytest.approx(7000.35, abs=0.005)
    assert np.multiply(scan.volts_per_count, 32768).tolist() == [10, 5, 1, 10, 2]
    assert np.abs(record(bench, daq, 0.2) - volts[inputs] / scan.volts_per_count).max() <= 1.01


@pytest.mark.parametrize(("inputs", "rate_hz"), [([0], 100), (range(8), 50_000)])
def test_the_slowest_and_fastest_scans_keep_up(bench, daq, inputs, rate_hz):
    daq.start(inputs, rate_hz)
    seconds = 7 if rate_hz == 100 else 0.5
    assert len(record(bench, daq, seconds)) == pytest.approx(seconds * rate_hz, rel=0.06)


def test_a_long_pause_within_the_fifo_loses_nothing(bench, daq):
    daq.start([0, 1, 2], 1000)
    bench.now += 8
    scans = record(bench, daq, 1)
    assert len(scans) > 8900
    assert_unbroken(scans)


@pytest.mark.parametrize("readable", [True, False])
@pytest.mark.parametrize("stalls", [True, False])
def test_an_overrun_is_named_and_the_next_scan_is_clean(bench, unit, daq, readable, stalls):
    unit.readable_after_overrun = readable
    daq.start([0, 1, 2], 1000)
    blocks = [record(bench, daq, 0.1)]
    bench.now += 12
    bench.sleep(0)
    if not stalls:
        unit.halted.clear()
    with pytest.raises(InstrumentError, match="overflowed"):
        record(bench, daq, 0.5, blocks)
    assert_unbroken(np.concatenate(blocks))
    daq.start([0, 1, 2], 1000)
    scans = record(bench, daq, 0.2)
    assert_unbroken(scans)
    assert np.diff(scans[0]) == pytest.approx([1000, 1000], abs=2)
    assert scans[0, 0] > 12_000


@pytest.mark.parametrize(
    ("spoil", "kind", "words"),
    [
        (lambda cable: cable.emulator.faults.add("stall"), InstrumentError, "refused a USB"),
        (lambda cable: cable.emulator.bus_reset(0), InstrumentError, "stopped scanning"),
        (lambda cable: cable.faults.add("silent"), InstrumentError, "does not answer"),
        (lambda cable: cable.faults.add("unplug"), LinkLost, "is lost"),
    ],
)
def test_a_broken_stream_is_an_error_and_can_be_restarted(bench, daq, spoil, kind, words):
    daq.start([0, 1, 2], 1000)
    record(bench, daq, 0.1)
    spoil(bench.cable)
    with pytest.raises(kind, match=words):
        record(bench, daq, 2)
    with pytest.raises(InstrumentError, match="not scanning"):
        daq.read()
    daq.close()
    bench.cable.faults.clear()
    bench.sleep(0)
    daq.connect()
    daq.start([0, 1, 2], 1000)
    assert_unbroken(record(bench, daq, 0.2))


def test_a_blank_calibration_is_refused(unit, daq):
    unit.faults.add("blank-calibration")
    daq.connect()
    with pytest.raises(InstrumentError, match="no sound calibration for input 3 at ±10 V"):
        daq.start([3], 1000)
    assert not unit.scanning


def test_another_model_is_sent_nothing(bench, unit):
    unit.USB_ID, unit.scanning = (0x09DB, 0x007D), True
    bench.on_step = lambda: None
    daq = bench.driver(Usb1608FsPlus, usb_id="09db")
    with pytest.raises(InstrumentError, match="not a USB-1608FS-Plus"):
        daq.connect()
    daq.close()
    assert unit.scanning


@pytest.mark.parametrize(
    ("inputs", "rate_hz"),
    [([], 1000), ([8], 1000), ([1, 1], 1000), ([0], 99), ([0], 100_001), (range(8), 50_001)],
)
def test_an_impossible_scan_is_refused(inputs, rate_hz):
    with pytest.raises(InputError):
        Usb1608FsPlus(Usb1608FsPlus.Settings()).check(inputs, rate_hz)


@pytest.mark.parametrize("ranges_v", [(2.5,), (1.0,) * 9])
def test_an_impossible_range_is_refused(ranges_v):
    with pytest.raises(InputError, match="10, 5, 2 or 1"):
        Usb1608FsPlus.Settings(input_ranges_v=ranges_v)
