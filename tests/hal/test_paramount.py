import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.hal.codecs import ae_bus
from eprig.hal.drivers.paramount import ParamountMf
from eprig.hal.errors import InputError, InstrumentError, LinkLost
from eprig.hal.instruments import Backstop, RfReading
from eprig.hal.safety.bench import GuardedInstruments
from eprig.hal.safety.limits import Limits
from eprig.hal.safety.state import Situation
from eprig.hal.sim.emulators.paramount import ParamountEmulator
from tests.hal.bench import say

RF_ON, RF_OFF = bytes.fromhex("08 02 0A"), bytes.fromhex("08 01 09")
# command, data, the host's packet, the unit's packet
WORKED = [
    (14, "02", "09 0E 02 05", "09 0E 00 07"),
    (8, "1E 00", "0A 08 1E 00 1C", "09 08 00 01"),
    (39, "01 F4 01", "0B 27 01 F4 01 D8", "09 27 00 2E"),
    (139, "00", "09 8B 00 82", "0A 8B F4 01 74"),
    (2, "", "08 02 0A", "09 02 00 0B"),
    (162, "", "08 A2 AA", "0C A2 60 00 00 00 CE"),
    (167, "", "08 A7 AF", "0A A7 1E 00 B3"),
    (1, "", "08 01 09", "09 01 00 08"),
]


@pytest.fixture
def unit(bench):
    return bench.plug(ParamountEmulator())


@pytest.fixture
def rf(bench, unit):
    rf = bench.driver(ParamountMf)
    rf.connect()
    return rf


@pytest.fixture
def burning(rf, unit):
    rf.prepare(30, 10)
    rf.start()
    assert unit.rf_on
    return rf


def reading(rf):
    return next(filter(None, (rf.poll() for _ in range(5))))


def naively_switched_on():
    unit = ParamountEmulator()
    say(unit, "09 0E 02 05 06  08 02 0A 06")
    assert unit.rf_on
    return unit


def test_codec_and_emulator_give_the_worked_bytes_however_they_are_split():
    unit = ParamountEmulator()
    unit.load_ohm = 50
    for command, data, host, reply in WORKED:
        packet = ae_bus.encode(1, command, bytes.fromhex(data))
        assert packet == bytes.fromhex(host)
        answer = b"".join(say(unit, bytes([byte])) for byte in packet + ae_bus.ACK)
        assert answer == bytes.fromhex("06" + reply)
        assert ae_bus.find_reply(answer, 1, command) == answer[3:-1]


def test_a_long_reply_is_found_only_when_whole_and_intact():
    reply = bytes.fromhex("06 0F E1 08 04 29 00 00 50 FB FF FF 60")
    assert ae_bus.find_reply(reply, 1, 225) == reply[4:-1]
    for at in range(len(reply)):
        assert ae_bus.find_reply(reply[:at], 1, 225) is None
        for bit in range(8):
            damaged = reply[:at] + bytes([reply[at] ^ 1 << bit]) + reply[at + 1 :]
            assert ae_bus.find_reply(damaged, 1, 225) is None


@given(st.integers(1, 31), st.integers(1, 255), st.binary(max_size=30), st.binary(max_size=9))
def test_any_packet_is_found_among_noise(address, command, data, noise):
    noise = noise.replace(ae_bus.ACK, b"")
    received = noise + ae_bus.ACK + ae_bus.encode(address, command, data) + noise
    assert ae_bus.find_reply(received, address, command) == data


def test_the_emulator_rejects_damage_ignores_other_addresses_and_obeys_broadcasts():
    unit = naively_switched_on()
    assert say(unit, "08 01 00") == b"\x15"
    assert (say(unit, "10 01 11"), unit.rf_on) == (b"", True)
    assert (say(unit, "00 01 01"), unit.rf_on) == (b"", False)


def test_a_naive_client_leaves_rf_on_for_ever_and_gets_full_power_for_zero():
    unit = naively_switched_on()
    say(unit, "0A 08 00 00 02 06")
    unit.tick(3600)
    assert unit.delivered_w > 1000


@pytest.mark.parametrize("before", ["0B 27", "06", "08 A2 AA"], ids=["half", "stray", "no-ack"])
def test_careless_bytes_swallow_a_naive_rf_off(before):
    unit = naively_switched_on()
    say(unit, bytes.fromhex(before) + RF_OFF)
    assert unit.rf_on


@pytest.mark.parametrize("before", ["0B 27", "06", "08 A2 AA"], ids=["half", "stray", "no-ack"])
def test_stop_gets_past_careless_bytes(bench, unit, burning, before):
    bench.sleep(0.005)
    say(unit, before, bench.now)
    burning.stop()
    assert (unit.rf_on, unit.rf_off_by) == (False, "command")


@pytest.mark.parametrize("cable_faults", [set(), {"split"}])
def test_a_burn_reads_back_power_and_impedance(bench, unit, rf, cable_faults):
    bench.cable.faults |= cable_faults
    unit.load_ohm = 105.25
    assert rf.prepare(30, 10) == Backstop(watchdog_s=0.4)
    assert reading(rf) == RfReading(False, 0, None)
    rf.start()
    assert reading(rf) == RfReading(True, 30, 105.25)


def test_rf_off_is_the_first_thing_sent_by_stop_and_connect(bench, unit, burning):
    assert bench.heard.startswith(RF_OFF)
    burning.poll()
    bench.sleep(0.01)
    bench.heard.clear()
    asked_at = bench.now
    burning.stop()
    assert bench.heard.startswith(RF_OFF)
    assert unit.rf_off_at - asked_at < unit.processing_s + 0.005
    assert reading(burning) == RfReading(False, 0, None)


def test_close_leaves_rf_off_and_connect_works_again(unit, burning):
    burning.close()
    assert (unit.rf_on, unit.rf_off_by) == (False, "command")
    assert "Paramount" in burning.connect().model


def test_another_owner_is_refused_but_can_still_stop(bench, unit, burning):
    other = bench.driver(ParamountMf)
    with pytest.raises(LinkLost, match="in use"):
        other.connect()
    other.stop_unowned()
    assert (unit.rf_on, unit.rf_off_by) == (False, "command")


def test_polling_feeds_the_watchdog_and_silence_ends_the_burn(bench, unit, burning):
    for _ in range(10):
        bench.sleep(0.1)
        burning.poll()
    silent_from = bench.now
    bench.sleep(1)
    assert unit.rf_off_by == "watchdog"
    assert unit.rf_off_at - silent_from == pytest.approx(0.4, abs=0.02)


def test_an_interlock_that_opens_in_mid_round_is_not_taken_for_a_short(unit, burning):
    burning.poll()
    unit.interlock_closed = False
    assert reading(burning) == RfReading(False, 0, None, interlock_open=True)
    assert unit.rf_off_by == "interlock"


@pytest.mark.parametrize(("load_ohm", "read_ohm"), [(0, 0), (math.inf, 1e6)])
def test_a_short_and_an_open_circuit_show_in_the_reading(unit, burning, load_ohm, read_ohm):
    unit.load_ohm = load_ohm
    assert reading(burning) == RfReading(True, 0, read_ohm)


@pytest.mark.parametrize(
    ("fault", "shows"),
    [
        ("no-power", lambda read: read.on and read.power_w == 0),
        ("over-power", lambda read: read.power_w > 45),
        ("hardware-fault", lambda read: read.fault),
        ("power-cycle", lambda read: not read.on),
    ],
)
def test_faults_show_in_the_reading(unit, burning, fault, shows):
    unit.faults.add(fault)
    assert shows(reading(burning))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("power-cycle", "watchdog"),
        ("no-watchdog", "watchdog"),
        ("hardware-fault", "fault"),
        ("turns-on", "RF is on"),
        ("interlock", "interlock"),
    ],
)
def test_rf_on_is_not_sent_after_something_changed_since_prepare(bench, unit, rf, fault, message):
    rf.prepare(30, 10)
    unit.faults.add(fault)
    unit.interlock_closed = fault != "interlock"
    with pytest.raises(InstrumentError, match=message):
        rf.start()
    assert RF_ON not in bench.heard


def test_a_watchdog_that_reads_zero_is_no_backstop(unit, rf):
    unit.faults.add("no-watchdog")
    assert rf.prepare(30, 10) == Backstop(watchdog_s=None)


def test_an_unanswered_rf_on_is_followed_by_rf_off_and_never_repeated(bench, unit, rf):
    rf.prepare(30, 10)
    bench.on_step = lambda: unit.rf_on and bench.cable._to_host.clear()
    with pytest.raises(InstrumentError, match="does not answer"):
        rf.start()
    assert (unit.rf_on, unit.rf_off_by) == (False, "command")
    with pytest.raises(InstrumentError, match="No burn is prepared"):
        rf.start()
    assert bench.heard.count(RF_ON) == 1


@pytest.mark.parametrize("fault", ["stuck-on", "silent", "garbage", "late", "unplug"])
def test_an_unconfirmed_stop_raises_the_alarm_in_time(bench, unit, burning, fault):
    (unit.faults if fault == "stuck-on" else bench.cable.faults).add(fault)
    asked_at = bench.now
    with pytest.raises(InstrumentError, match="RF may still be on"):
        burning.stop()
    assert bench.now - asked_at < 0.3
    assert unit.rf_on == (fault in ("stuck-on", "unplug"))


def test_a_late_status_never_answers_a_later_question(bench, unit, rf):
    bench.cable.faults.add("late")
    with pytest.raises(InstrumentError):
        rf.poll()
    bench.cable.faults.clear()
    unit.faults.add("turns-on")
    readings = []
    while len(readings) < 3 and bench.now < 110:
        try:
            readings.append(reading(rf))
        except InstrumentError:
            continue
    assert [read.on for read in readings] == [True] * 3


def test_a_host_that_was_descheduled_keeps_its_reply_and_its_next_command(bench, unit, burning):
    def deschedule():
        if bench.cable._to_host:
            bench.on_step = lambda: None
            bench.sleep(0.2)

    bench.on_step = deschedule
    burning.poll()
    asked_at = bench.now
    burning.stop()
    assert unit.rf_off_at - asked_at < unit.processing_s + 0.005


@pytest.mark.parametrize("power_w", [0, -1, 0.4, 30.5, 2001, math.nan, math.inf])
def test_only_whole_watts_above_zero_are_accepted(power_w):
    with pytest.raises(InputError, match="whole watts"):
        ParamountMf(ParamountMf.Settings(port="none")).check(power_w, 10)


@pytest.mark.parametrize(
    ("key", "value"),
    [("baud", 1200), ("address", 0), *(("watchdog_ms", ms) for ms in (0, 405, 510))],
)
def test_bad_settings_are_refused(key, value):
    with pytest.raises(InputError, match=key):
        ParamountMf.Settings(port="none", **{key: value})


@pytest.mark.parametrize("polls_before", range(4))
def test_the_guard_regains_a_generator_that_was_power_cycled_and_then_got_a_stray_byte(
    bench, unit, polls_before
):
    instruments = GuardedInstruments(
        {"rf": bench.driver(ParamountMf)}, bench.monotonic, lambda: None
    )
    idle = Situation(Limits(), instruments.readings, bench.now)

    def poll(times):
        for _ in range(times):
            instruments.poll(idle)
            bench.sleep(0.1)

    poll(1 + polls_before)
    unit.faults.add("power-cycle")  # it now waits 750 ms for the rest of a packet
    bench.sleep(0.2)
    unit.receive(ae_bus.ACK, spoiled_at := bench.now)
    poll(40)
    assert instruments.readings.rf_at > spoiled_at + 1
    assert not instruments.readings.failures


@pytest.mark.parametrize(
    ("kept", "value", "words"),
    [
        ("pulsing_hz", 500, "pulse at 500 Hz"),
        ("pulsing_mode", 2, "slave"),
        ("ramp", (1, 5, 5), "ramp"),
    ],
)
def test_pulsing_or_a_ramp_left_in_memory_bars_a_burn(bench, unit, rf, kept, value, words):
    setattr(unit, kept, value)
    with pytest.raises(InstrumentError, match=words):
        rf.prepare(30, 10)
    with pytest.raises(InstrumentError, match="No burn is prepared"):
        rf.start()
    assert RF_ON not in bench.heard


def test_a_unit_built_without_pulsing_or_ramps_burns(unit, rf):
    unit.pulsing_hz = unit.pulsing_mode = unit.ramp = None
    rf.prepare(30, 10)
    rf.start()
    assert unit.rf_on
