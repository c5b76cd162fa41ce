import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.hal.codecs import dataq as codec
from eprig.hal.drivers.dataq import Di2108, Di2108Libusb
from eprig.hal.drivers.scan_count import LossCheck, RateCheck
from eprig.hal.errors import InputError, InstrumentError, LinkLost
from eprig.hal.sim.emulators import dataq as sim
from eprig.hal.sim.emulators.dataq import Di2108Emulator, Di2108LibusbEmulator
from tests.hal.bench import say

WORKED_SCAN = bytes.fromhex("00 20 00 C0 01 00 00 80")


@pytest.fixture
def unit(bench):
    return plug_ramp(bench, Di2108Emulator())


def plug_ramp(bench, unit):
    """Input n carries a ramp of 1000 counts a second, raised by 1000 n counts."""
    bench.plug(unit)
    bench.step_s, bench.burst_s = 0.005, 0.0
    fed_to = bench.now

    def feed():
        nonlocal fed_to
        if bench.now - fed_to >= bench.burst_s:
            start_s, fed_to = fed_to, bench.now
            unit.feed(start_s, fed_to, lambda s: np.add.outer(start_s - 100 + s, range(8)) / 3.2768)

    bench.on_step = feed
    return unit


@pytest.fixture
def daq(bench, unit):
    daq = bench.driver(Di2108)
    daq.connect()
    return daq


def record(bench, daq, seconds, blocks=None):
    blocks, end = [] if blocks is None else blocks, bench.now + seconds
    while bench.now < end:
        blocks.append(daq.read())
    return np.concatenate(blocks)


def assert_unbroken(scans):
    assert np.abs(scans - scans[0] - np.arange(len(scans))[:, None]).max() <= 1


def test_the_emulator_gives_the_worked_bytes():
    unit = Di2108Emulator()
    assert say(unit, b"info 1\r").rstrip(b"\0") == bytes.fromhex("696E666F203120323130380D")
    for command in (b"slist 1 1\r", b"slist 2 2\r", b"slist 3 3\r", b"srate 6000\r"):
        assert b"".join(say(unit, bytes([byte])) for byte in command).rstrip(b"\0") == command
    assert say(unit, b"srate 374\rslist 9 1\rstart 0\rinfo 1\r") == b""
    unit.feed(0, 0.00025, lambda s: np.tile([2.5, -5, 305.2e-6, -11, 0, 0, 0, 0], (len(s), 1)))
    assert say(unit, b"") == 2 * WORKED_SCAN
    assert say(unit, b"stop\r") == WORKED_SCAN + b"stop\r"


def test_the_codec_gives_the_worked_values():
    assert codec.DataqDecoder(4).decode(WORKED_SCAN).tolist() == [[8192, -16384, 1, -32768]]
    rates = {10_000: (6000, 1), 5000: (12000, 1), 500: (60000, 2)}
    assert {rate: codec.divisors(60_000_000, rate) for rate in rates} == rates
    assert codec.setup(range(4), 6000, 1, 10_000)[-1] == "ps 6"


@given(st.floats(100, 160_000))
def test_every_allowed_rate_has_divisors_in_range(rate_hz):
    srate, dec = codec.divisors(60_000_000, rate_hz)
    assert 375 <= srate <= 65535
    assert 60_000_000 / (srate * dec) == pytest.approx(rate_hz, rel=0.0014)


def test_an_echo_counts_only_when_whole_and_for_the_same_command():
    reply = b"\0\0info 1 2108 \r"
    assert codec.find_answer(reply + b"\n\0", "info 1") == "2108"
    assert {codec.find_answer(reply[:cut], "info 1") for cut in range(len(reply))} == {None}
    assert codec.find_answer(b"dec 12\rdeca 1\r", "dec 1") is None


@given(st.binary(max_size=40), st.integers(1, 8), st.sampled_from([b"", b"\r", b"\r" + b"\0" * 9]))
def test_overflow_text_is_never_samples_wherever_the_stream_is_split(samples, inputs, padding):
    samples = b"stop 01" + b"x" + samples  # samples may spell it too
    data = samples + b"stop 01" + padding
    for cut in range(len(data)):
        stream = codec.DataqDecoder(inputs)
        scans = np.concatenate([stream.decode(data[:cut]), stream.decode(data[cut:])])
        assert scans.astype("<i2").tobytes() == samples[: len(samples) // (2 * inputs) * 2 * inputs]
        assert stream.ends_in_overflow


@pytest.mark.parametrize("burst_s", [0, 0.016, 0.5])
def test_samples_are_in_order_and_unbroken_however_they_are_bunched(bench, daq, burst_s):
    bench.cable.faults.add("split")
    bench.burst_s = burst_s
    scan = daq.start([5, 0, 2], 1000)
    assert (scan.rate_hz, scan.volts_per_count) == (1000, (10 / 32768,) * 3)
    scans = record(bench, daq, 5)
    assert 4450 <= len(scans) <= 5050
    assert scans[0] - scans[0, 1] == pytest.approx([5000, 0, 2000], abs=1)
    assert_unbroken(scans)


def test_a_unit_left_scanning_is_taken_over_and_close_stops_it(bench, unit):
    say(unit, b"start 0\r", bench.now)
    bench.sleep(0.1)
    daq = bench.driver(Di2108)
    began = bench.now
    assert daq.connect().firmware == "1.35"
    daq.start([0, 1, 2], 1000)
    assert bench.now - began < 0.3
    assert_unbroken(record(bench, daq, 0.3))
    daq.close()
    bench.sleep(0.01)
    assert not unit.scanning


def test_an_overflow_is_named_and_a_new_start_recovers(bench, unit, daq):
    daq.start([0], 1000)
    blocks = [record(bench, daq, 0.2)]
    unit.faults.add("overrun")
    with pytest.raises(InstrumentError, match="overflowed"):
        record(bench, daq, 2, blocks)
    assert_unbroken(np.concatenate(blocks))
    daq.start([0], 1000)
    assert_unbroken(record(bench, daq, 0.2))


def test_a_host_that_stops_reading_overflows_the_unit(bench, daq):
    daq.start(range(8), 10_000)
    bench.sleep(2)
    with pytest.raises(InstrumentError, match="overflowed"):
        record(bench, daq, 2)


def test_a_rate_shared_among_channels_is_refused(bench, unit, daq):
    unit.faults.add("wrong-rate")
    daq.start([0, 1], 1000)
    with pytest.raises(InstrumentError, match=r"about (49\d|500) scans a second, not 1000"):
        record(bench, daq, 5)


@pytest.mark.parametrize(
    ("share", "late_s", "passes"),
    [(1, 0, True), (1, 0.9, True), (0.999, 0.3, True), (0.9, 0, False), (1.1, 0, False)],
)
def test_the_rate_check_tells_late_data_from_a_wrong_rate(share, late_s, passes):
    check = RateCheck(1000 / share, started_at=0)

    def run():
        for block in range(1, 400):
            check.count(100, late_s + block / 10, more_waiting=False)

    if passes:
        run()
    else:
        with pytest.raises(InstrumentError, match="sample times would be wrong"):
            run()


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [("silent", InstrumentError, "stopped sending"), ("unplug", LinkLost, "is lost")],
)
def test_a_broken_stream_raises_and_is_not_resumed(bench, daq, fault, error, message):
    daq.start([0], 1000)
    bench.cable.faults.add(fault)
    with pytest.raises(error, match=message):
        record(bench, daq, 2)
    bench.cable.faults.clear()
    with pytest.raises(InstrumentError, match="not scanning"):
        daq.read()


@pytest.mark.parametrize(("item", "answer"), [(1, "2109"), (9, "0"), (9, "many")])
def test_another_model_is_refused(bench, unit, monkeypatch, item, answer):
    monkeypatch.setitem(sim.INFO, item, answer)
    with pytest.raises(InstrumentError, match=answer):
        bench.driver(Di2108).connect()


@pytest.mark.parametrize(
    ("inputs", "rate_hz"),
    [([], 1000), ([8], 1000), ([1, 1], 1000), ([0], 99), ([0, 1], 80_001), ([0], math.nan)],
)
def test_a_scan_that_does_not_fit_is_refused(inputs, rate_hz):
    with pytest.raises(InputError, match="cannot scan"):
        Di2108(Di2108.Settings(port="none")).check(inputs, rate_hz)


def stream_for(duration_s, scans_by):
    """Feeds a loss check every 10 ms, with `scans_by(t)` the seconds of signal received by then."""
    check, counted = LossCheck(1000, 0.0), 0
    for step in range(1, round(duration_s * 100)):
        if scans := round(1000 * scans_by(step / 100)) - counted:
            check.count(scans, step / 100, more_waiting=False)
            counted += scans


@pytest.mark.parametrize("lost_s", [0.3, 0.9])
def test_a_loss_too_short_to_be_a_silence_is_found(lost_s):
    with pytest.raises(InstrumentError, match="went missing"):
        stream_for(67, lambda t: min(t, 60) + max(t - 60 - lost_s, 0))


def test_late_scans_and_a_slow_crystal_are_not_a_loss():
    stream_for(30, lambda t: t if not 10 < t < 10.9 else 10)
    stream_for(40, lambda t: min(t, max(10, 10 + 1.1 * (t - 10.9))))  # takes 9 s to catch up
    stream_for(300, lambda t: 0.999 * t)


@pytest.mark.parametrize(
    ("fault", "words"), [("overrun", "overflowed"), ("wrong-rate", "a second")]
)
def test_libusb_mode_names_the_same_faults(bench, fault, words):
    unit = plug_ramp(bench, Di2108LibusbEmulator())
    daq = bench.driver(Di2108Libusb)
    daq.connect()
    unit.faults.add(fault)
    daq.start([0, 1, 2], 1000)
    with pytest.raises(InstrumentError, match=words):
        record(bench, daq, 6)
    unit.faults.clear()
    daq.start([0, 1, 2], 1000)
    assert_unbroken(record(bench, daq, 0.5))
