import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.hal.codecs import fob100 as codec
from eprig.hal.drivers.fob100 import Fob100
from eprig.hal.errors import InputError, InstrumentError
from eprig.hal.instruments import Identity
from eprig.hal.sim.emulators.fob100 import SCAN_S, Fob100Emulator
from tests.hal.bench import say


@pytest.fixture
def unit(bench):
    return bench.plug(Fob100Emulator(channels=2))


@pytest.fixture
def thermometer(bench, unit):
    thermometer = bench.driver(Fob100)
    thermometer.connect()
    return thermometer


def reading(bench, thermometer):
    for _ in range(400):  # time to get back in step, and then for one question to go overdue
        before = bench.now
        value = thermometer.poll()
        assert bench.now == before, "poll must never wait"
        if value is not None:
            return value
        bench.sleep(0.005)
    pytest.fail("neither a reading nor an error")


def test_codec_and_emulator_give_the_worked_bytes_however_they_are_split():
    unit = Fob100Emulator(channels=2)
    unit.temperature_c = 37.2
    assert say(unit, "74 31 0D") == bytes.fromhex("2B 33 37 2E 32 0D 2A")
    assert say(unit, "75 63 0D") == b"*"
    reply = say(unit, "74") + say(unit, "0D")
    assert reply == bytes.fromhex("2B 33 37 2E 32 0D 2D 2D 2D 2E 2D 0D 2A")
    assert {codec.find_reply(reply[:cut]) for cut in range(len(reply))} == {None}
    assert codec.temperatures(codec.find_reply(reply)) == [37.2, None]
    unit.faults.add("warming-up")
    assert codec.find_reply(say(unit, "74 0D")) == codec.Reply((), "Err1")


@given(st.lists(st.integers(-800, 2500), max_size=4), st.text("\r\n ", max_size=3))
def test_readings_survive_any_spacing(tenths, space):
    text = "".join(f"{space}{value / 10:+.1f}{space}\r" for value in tenths) + f"{space}*{space}"
    assert codec.temperatures(codec.find_reply(text.encode())) == [value / 10 for value in tenths]


@pytest.mark.parametrize("line", [b"37.2", b"+372", b"+3\xff.2", b"nan", b"+37.2+37.2"])
def test_a_damaged_line_is_no_temperature(line):
    assert codec.temperatures(codec.find_reply(line + b"\r*")) is None


def test_a_naive_client_gets_fahrenheit_and_a_lagging_mean():
    unit = Fob100Emulator()
    unit.faults.add("fahrenheit")
    for second, unit.temperature_c in enumerate([30, 30, 30, 70]):
        unit.tick(second)
    assert say(unit, b"t\r") == b"+104.0\r*"


def test_the_driver_gets_celsius_at_once_whatever_was_set_before(bench, unit):
    unit.faults.add("fahrenheit")
    say(unit, b"ta+\r")
    bench.sleep(0.6)
    bench.cable.faults.add("split")
    thermometer = bench.driver(Fob100)
    assert thermometer.connect().model == "Omega FOB102"
    for unit.temperature_c in (37.2, 71.5, 40.0):
        bench.sleep(SCAN_S)
        assert reading(bench, thermometer) == unit.temperature_c


def test_the_hottest_probe_counts_and_each_must_read(bench, unit):
    thermometer = bench.driver(Fob100, channels=(1, 2))
    thermometer.connect()
    with pytest.raises(InstrumentError, match="no reading on channel 2"):
        reading(bench, thermometer)
    unit.other_probes_c[2] = 55.5
    bench.sleep(2 * SCAN_S)
    assert reading(bench, thermometer) == 55.5


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("no-probe", "Check that probe"),
        ("warming-up", "Err1"),
        ("silent", "does not answer"),
        ("garbage", "makes no sense"),
    ],
)
def test_a_bad_reply_raises_once_and_polling_goes_on(bench, unit, thermometer, fault, message):
    faults = unit.faults if fault in unit.FAULTS else bench.cable.faults
    faults.add(fault)
    with pytest.raises(InstrumentError, match=message):
        reading(bench, thermometer)
    faults.clear()
    assert reading(bench, thermometer) == 37.0


@pytest.mark.parametrize("temperature_c", [0.0, -40.0, 200.0])
def test_an_implausible_value_raises(bench, unit, thermometer, temperature_c):
    unit.temperature_c = temperature_c
    bench.sleep(SCAN_S)
    with pytest.raises(InstrumentError, match="implausible"):
        reading(bench, thermometer)


def test_a_late_reading_never_passes_as_a_new_one(bench, unit, thermometer):
    bench.cable.faults.add("late")
    while bench.now < 106:
        with pytest.raises(InstrumentError):
            reading(bench, thermometer)
    bench.cable.faults.clear()
    unit.temperature_c = 75.0
    bench.sleep(2)
    assert reading(bench, thermometer) == 75.0


@pytest.mark.parametrize("fault", ["silent", "warming-up"])
def test_a_unit_that_was_switched_off_and_on_is_set_up_again(bench, unit, thermometer, fault):
    as_connected = dict(unit.settings)
    faults = unit.faults if fault in unit.FAULTS else bench.cable.faults
    faults.add(fault)
    for _ in range(2):
        with pytest.raises(InstrumentError):
            reading(bench, thermometer)
    unit.settings |= {"fahrenheit": True, "fast": False, "locked": False}
    faults.clear()
    unit.temperature_c = 60.0
    assert reading(bench, thermometer) == 60.0
    assert unit.settings == as_connected


def test_one_lost_reply_delays_the_next_reading_by_no_settings(bench, thermometer):
    bench.heard.clear()
    for _ in range(3):
        bench.cable.faults.add("silent")
        began = bench.now
        with pytest.raises(InstrumentError):
            reading(bench, thermometer)
        bench.cable.faults.clear()
        assert reading(bench, thermometer) == 37.0
        assert bench.now - began < 0.7  # the guard allows 1 s
    assert bench.heard == b"t\rb\rt\r" * 3


@pytest.mark.parametrize("footnote_mark", ["", "*"])
@pytest.mark.parametrize("channels", [1, 2, 4])
def test_a_unit_that_describes_itself_as_in_the_manual_is_read(bench, channels, footnote_mark):
    unit = bench.plug(Fob100Emulator(channels))
    unit.footnote_mark = footnote_mark
    info = say(unit, b"i\r")
    assert info.startswith(b"Model: FOB100\rOption: NB Channel: %d\r" % channels)
    assert len(info) > (440 if channels == 4 else 300)
    thermometer = bench.driver(Fob100)
    assert thermometer.connect() == Identity(f"Omega FOB10{channels}", "SIM0001", "V1.21")
    assert reading(bench, thermometer) == 37.0


@pytest.mark.parametrize(
    ("info", "channels"),
    [
        (b"Model:\tFOB100\r\nOption:\tNB Channel: 4\r\n", 4),
        (b"Model: FOB102\r", 2),
        (b"Model: FOB100\r", None),
        (b"Model: FOB100\rNB Channel: 16\r", None),
        (b"Model: Other\rNB Channel: 4\r", None),
    ],
)
def test_the_channels_are_counted_or_the_unit_is_unknown(info, channels):
    assert codec.fitted_channels(codec.find_reply(info + b"*")) == channels


def test_a_reading_is_as_old_as_the_last_scan():
    unit = Fob100Emulator()
    say(unit, b"q+\r", 0)
    unit.temperature_c = 80.0
    assert say(unit, b"t\r", 0.9 * SCAN_S) == b"+37.0\r*"
    assert say(unit, b"t\r", SCAN_S) == b"+80.0\r*"


def test_a_channel_that_the_unit_lacks_is_refused(bench, unit):
    with pytest.raises(InstrumentError, match="channel 3"):
        bench.driver(Fob100, channels=(3,)).connect()


@pytest.mark.parametrize("channels", [(), (0,), (5,), (1, 1)])
def test_bad_channels_are_refused(channels):
    with pytest.raises(InputError, match="channels"):
        Fob100.Settings(port="none", channels=channels)
