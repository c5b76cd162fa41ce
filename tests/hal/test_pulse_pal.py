import math
import struct
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.hal.codecs import pulse_pal as codec
from eprig.hal.drivers.pulse_pal import PulsePal
from eprig.hal.errors import InputError, InstrumentError, LinkLost
from eprig.hal.instruments import Train
from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.emulators import pulse_pal as sim
from eprig.hal.sim.emulators.pulse_pal import PulsePalEmulator
from tests.hal.bench import say

TRIGGER, ABORT, USE_CUSTOM = "D5 4D 01", "D5 50", "D5 4A 0E 01 01"
TRAIN = Train(tuple(range(0, 1000, 100)), current_ma=4, width_ms=2)


@pytest.fixture
def unit(bench):
    return bench.plug(PulsePalEmulator())


@pytest.fixture
def pal(bench, unit):
    pal = bench.driver(PulsePal, isolator_ma_per_v=2.0)
    pal.connect()
    return pal


@pytest.fixture
def pacing(bench, unit, pal):
    pal.prepare(TRAIN)
    pal.start()
    bench.sleep(0.15)
    assert unit.playing(bench.now)
    return pal


def pulses(unit, start_s, seconds, output=1):
    """The onsets and widths of the positive pulses, in ticks."""
    high = unit.volts(start_s, round(seconds * TICK_HZ))[:, output - 1] > 0
    edges = np.flatnonzero(np.diff(high, prepend=False, append=False))
    return edges[::2].tolist(), (edges[1::2] - edges[::2]).tolist()


def table(*onsets):
    count = len(onsets)
    return b"\xd5\x4b" + struct.pack(f"<I{count}I{count}H", count, *onsets, *[39321] * count)


def test_the_codec_gives_the_worked_bytes():
    assert [codec.voltage_code(volts) for volts in (-10, 0, 2, 5)] == [0, 32768, 39321, 49152]
    assert codec.trigger(1, 2) == bytes.fromhex("D5 4D 03")
    assert codec.STOP.hex() == "d550d550d5520100d5520200d5520300d5520400"
    assert codec.custom_train(1, [0, 6000, 9600], 2, 9800) == bytes.fromhex(
        "D5 4B 04000000 00000000 70170000 80250000 48260000 9999 9999 9999 0080"
    )


def test_the_worked_train_plays_when_sent_a_byte_at_a_time_among_stray_bytes():
    unit = PulsePalEmulator()
    sent = b"YPYTHON" + bytes.fromhex(
        "D548 D54A02019999 D54A040128000000 D54A0701E8260000 D54A0A0198110100"
    )
    replies = b"".join(say(unit, bytes([byte])) for byte in sent)
    assert replies == bytes.fromhex("4B 15 00 00 00 01 01 01 01")
    say(unit, TRIGGER, 1)
    assert pulses(unit, 1, 5) == ([2 + 10000 * n for n in range(8)], [40] * 8)
    assert unit.volts(1, 10)[5].tolist() == pytest.approx([2, 0, 0, 0], abs=0.001)


def test_the_firmware_version_is_found_only_in_the_whole_reply_to_the_same_count():
    reply = say(PulsePalEmulator(), codec.counted_stop(7))
    assert codec.find_firmware(b"\x01stale" + reply, 7) == 21
    assert {codec.find_firmware(reply[:cut], 7) for cut in range(len(reply))} == {None}
    assert codec.find_firmware(reply, 6) is codec.find_firmware(reply, 8) is None


@given(
    first=st.integers(0, 50),
    gaps=st.lists(st.integers(2, 300), max_size=8) | st.integers(2, 300).map(lambda gap: [gap] * 4),
    width=st.integers(2, 60),
    biphasic=st.booleans(),
    leftovers=st.lists(st.integers(0, 400), max_size=12),
)
def test_any_train_plays_as_asked_whatever_was_loaded_before(
    first, gaps, width, biphasic, leftovers
):
    pulse = width * (1 + biphasic)
    onsets = list(accumulate((pulse + gap for gap in gaps), initial=first))
    train = Train(tuple(onset / 20 for onset in onsets), 3, width / 20, biphasic=biphasic)
    upload = codec.encode_train(train, 1, 3, 2)
    unit = PulsePalEmulator()
    say(unit, table(*leftovers) + b"".join(upload.messages))
    say(unit, codec.trigger(3, 2), 1)
    start_s = 1 + 2 / TICK_HZ
    played, widths = pulses(unit, start_s, 0.25, output=3)
    assert widths == [width] * len(onsets)
    assert played == onsets
    assert pulses(unit, start_s, 0.25, output=2)[0] == played
    assert upload.duration_s == pytest.approx((played[-1] + pulse) / TICK_HZ)
    charge = 0 if biphasic else 3 * width * len(onsets)
    assert unit.volts(1, 5000)[:, 2].sum() == pytest.approx(charge, abs=0.5)
    assert not unit.volts(1, 5000)[:, [0, 3]].any()
    assert not unit.playing(2)


@pytest.mark.parametrize(("rate_hz", "count"), [(4, 50_000), (3, 60)])
def test_an_even_train_whose_rounding_stays_under_a_millisecond_needs_no_table(rate_hz, count):
    train = Train(tuple(n * 1000 / rate_hz for n in range(count)), 1, 1)
    upload = codec.encode_train(train, 1, 1, 2)
    assert [len(message) for message in upload.messages] == [180]
    assert upload.duration_s == pytest.approx(train.duration_s, abs=0.001)


@pytest.mark.parametrize(
    ("rate_hz", "count", "biphasic"),
    [(17, 10_200, False), (17, 1020, False), (170, 5001, True), (190, 49_999, False)],
)
def test_rounding_never_adds_up_over_a_long_even_train(rate_hz, count, biphasic):
    train = Train(tuple(n * 1000 / rate_hz for n in range(count)), 1, 1, biphasic=biphasic)
    upload, unit = codec.encode_train(train, 1, 1, 2), PulsePalEmulator()
    say(unit, b"".join(upload.messages))
    say(unit, codec.trigger(1, 2), 1)
    assert upload.duration_s == pytest.approx(train.duration_s, abs=0.0003)
    wanted = np.array(train.onsets_ms) * 20
    for output, width in ((0, 20), (1, 40)):
        high = unit.outputs[output].codes(TICK_HZ + 2, int(wanted[-1]) + TICK_HZ) > codec.ZERO
        edges = np.flatnonzero(np.diff(high, prepend=False, append=False))
        assert set(edges[1::2] - edges[::2]) == {width}
        assert np.abs(edges[::2] - wanted).max() <= (1.5 if rate_hz == 17 else 6)
    assert not unit.playing(1 + upload.duration_s + 0.005)  # after the last entry, of 0 V


@pytest.mark.parametrize("then", ["", ABORT], ids=["at-its-end", "after-an-abort"])
def test_a_second_trigger_replays_a_naive_train(then):
    unit = PulsePalEmulator()
    say(unit, TRIGGER, 0)
    say(unit, TRIGGER, 0.5)
    say(unit, then, 0.6)
    unit.tick(1.1)
    assert pulses(unit, 1.2, 0.1)[0]


@pytest.mark.parametrize(
    "naive",
    [
        bytes.fromhex(TRIGGER + ABORT),
        bytes.fromhex("D5 52 01 01" + ABORT + ABORT + TRIGGER),
        bytes.fromhex("D5 4F 01 99 99"),
        table(0) + bytes.fromhex(USE_CUSTOM + TRIGGER),
        table(0, 100, 200) + table(0, 200) + bytes.fromhex(USE_CUSTOM + TRIGGER),
        table(0, 100, 100, 300) + bytes.fromhex(USE_CUSTOM + TRIGGER),
        bytes.fromhex(TRIGGER + TRIGGER + TRIGGER + "D5 00" + ABORT),
    ],
    ids=["lost-abort", "endless", "dc", "lone-pulse", "leftover", "equal-onsets", "remembered"],
)
def test_connect_ends_what_a_naive_client_left_on(bench, unit, naive):
    say(unit, naive, bench.now)
    bench.sleep(0.5)
    assert unit.playing(bench.now)
    assert pulses(unit, bench.now, 0.1)[0]
    bench.heard.clear()
    bench.driver(PulsePal, isolator_ma_per_v=1.0).connect()
    bench.sleep(0.002)
    assert bench.heard.startswith(codec.STOP)
    assert not unit.playing(bench.now)
    assert not unit.volts(bench.now, TICK_HZ).any()


@pytest.mark.parametrize(
    ("naive", "widths"),
    [
        (bytes.fromhex("D5 4A 04 01 00000000"), [TICK_HZ]),
        (bytes.fromhex("D5 4A 07 01 00000000"), [2]),
        (table(10, 12) + bytes.fromhex(USE_CUSTOM), [4]),
        (table(0, 50, 101) + table(0, 100) + bytes.fromhex(USE_CUSTOM), [2, 1]),
    ],
    ids=["no-width", "no-gap", "merged", "cut-by-leftover"],
)
def test_naive_timing_gives_the_wrong_pulses(naive, widths):
    unit = PulsePalEmulator()
    say(unit, naive)
    say(unit, TRIGGER, 1)
    assert pulses(unit, 1, 2)[1] == widths


def test_a_resting_voltage_waits_for_the_next_abort():
    unit = PulsePalEmulator()
    say(unit, "D5 4A 11 01 99 99", 0)
    say(unit, ABORT, 1)
    assert pulses(unit, 0, 2) == ([TICK_HZ], [TICK_HZ])


def test_a_stalled_message_freezes_a_pulse_until_it_is_unplugged():
    unit = PulsePalEmulator()
    say(unit, TRIGGER, 0)
    say(unit, "D5 4A 02", 3 / TICK_HZ)
    unit.tick(0.6)
    assert say(unit, b"", 0.6) == b""
    assert say(unit, codec.STOP, 0.7) == b""
    assert unit.playing(5)
    unit.faults.discard("deaf")
    unit.tick(5)
    assert pulses(unit, 0, 6) == ([2], [5 * TICK_HZ - 2])
    assert unit.stopped_at == 5


@pytest.mark.parametrize("cable_faults", [set(), {"split"}])
def test_a_train_plays_once_though_the_panel_left_it_looping(bench, unit, pal, cable_faults):
    bench.cable.faults |= cable_faults
    assert pal.prepare(TRAIN) == pytest.approx(0.902)
    unit.outputs[0].endless = True
    began = bench.now
    pal.start()
    bench.sleep(2)
    assert np.diff(pulses(unit, began, 2)[0]).tolist() == [2000] * 9
    assert unit.volts(began, 4000).max(axis=0) == pytest.approx([2, 5, 0, 0], abs=0.001)
    assert unit.stopped_at - began == pytest.approx(0.902, abs=0.008)
    with pytest.raises(InstrumentError, match="No train is prepared"):
        pal.start()


def uneven(pulses):
    return Train(tuple(10.0 * n + n % 2 for n in range(pulses)), current_ma=4, width_ms=2)


@pytest.mark.parametrize("count", [1700, codec.MOST_CUSTOM_PULSES])
def test_a_long_uneven_train_is_given_the_time_that_its_upload_takes(bench, unit, pal, count):
    began = bench.now
    pal.prepare(uneven(count))
    assert bench.now - began == pytest.approx(2 * 6 * count * 8e-6, abs=0.02)
    began = bench.now
    pal.start()
    bench.sleep(0.01)
    assert len(pulses(unit, began, count / 100 + 1)[0]) == count


def test_an_upload_that_is_never_acknowledged_is_given_up_in_half_a_second(bench, unit, pal):
    def hang_in_the_first_table():
        if len(bench.heard) > 1000:
            unit.faults.add("deaf")

    bench.on_step, began = hang_in_the_first_table, bench.now
    with pytest.raises(InstrumentError, match="does not answer"):
        pal.prepare(uneven(codec.MOST_CUSTOM_PULSES))
    assert bench.now - began < 0.5
    with pytest.raises(InstrumentError, match="unplug the Pulse Pal"):
        pal.stop()


def test_a_stop_straight_after_start_is_not_lost(bench, unit, pal):
    pal.prepare(TRAIN)
    pal.start()
    pal.stop()
    assert not unit.volts(bench.now + 0.002, TICK_HZ).any()


@pytest.mark.parametrize("how", ["stop", "close", "stop_unowned"])
def test_stopping_ends_a_train_and_keeps_its_history(bench, unit, pacing, how):
    other = bench.driver(PulsePal, isolator_ma_per_v=1.0)
    getattr(other if how == "stop_unowned" else pacing, how)()
    bench.sleep(0.002)
    assert not unit.playing(bench.now)
    assert pulses(unit, 100, 2)[1] == [40, 40]


@pytest.mark.parametrize("fault", ["deaf", "silent", "garbage", "late", "unplug"])
def test_an_unconfirmed_stop_raises_the_alarm_in_time(bench, unit, pacing, fault):
    (unit.faults if fault == "deaf" else bench.cable.faults).add(fault)
    asked_at = bench.now
    with pytest.raises(InstrumentError, match="Pacing may still be on"):
        pacing.stop()
    assert bench.now - asked_at < 0.3
    assert unit.playing(bench.now) == (fault in ("deaf", "unplug"))


def test_late_acknowledgements_never_confirm_a_later_stop(bench, pal):
    bench.cable.faults.add("late")
    while bench.now < 104:
        with pytest.raises(InstrumentError):
            pal.stop()
    bench.cable.faults.clear()
    bench.sleep(2)
    pal.stop()


def test_check_link_sends_nothing_and_notices_a_pulled_cable(bench, pacing):
    bench.heard.clear()
    pacing.check_link()
    bench.sleep(0.01)
    assert not bench.heard
    bench.cable.faults.add("unplug")
    with pytest.raises(LinkLost):
        pacing.check_link()


def test_a_dead_output_acknowledges_but_emits_nothing(bench, unit, pacing):
    unit.faults.add("dead-output")
    pacing.stop()
    assert not unit.volts(100, TICK_HZ).any()


def test_a_pulse_pal_1_is_refused(bench, unit, monkeypatch):
    monkeypatch.setattr(sim, "FIRMWARE", 5)
    with pytest.raises(InstrumentError, match="Pulse Pal 1"):
        bench.driver(PulsePal, isolator_ma_per_v=1.0).connect()


@pytest.mark.parametrize(
    ("train", "message"),
    [
        *((Train((0,), ma, 1), "cannot give") for ma in (20.1, 0, -1, math.nan)),
        *((Train((0,), 1, ms), "cannot make") for ms in (0, 0.05, 0.12, math.nan, math.inf)),
        *((Train(ms, 1, 1), "merge") for ms in ((0, 0), (0, 1.05), (9, 0), (0, 10, 5))),
        (Train((0, 2), 1, 1, biphasic=True), "merge"),
        *((Train(ms, 1, 1), "must lie within") for ms in ((), (-1,), (0, math.nan), (1e9,))),
        (Train(tuple(5 * n + n % 2 for n in range(5000)), 1, 1), "cannot hold"),
    ],
)
def test_a_train_that_does_not_fit_is_refused(train, message):
    with pytest.raises(InputError, match=message):
        PulsePal(PulsePal.Settings(port="none", isolator_ma_per_v=2.0)).check(train)


@pytest.mark.parametrize(
    ("key", "value"), [("isolator_ma_per_v", 0), ("output", 2), ("output", 0), ("sync_output", 5)]
)
def test_bad_settings_are_refused(key, value):
    with pytest.raises(InputError, match=key):
        PulsePal.Settings(port="none", **{"isolator_ma_per_v": 1.0, key: value})
