"""Each conformance check fails on a driver that has the fault it looks for."""

import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace

import pytest

from eprig.hal import (
    CONFORMANCE_CHECKS,
    Backstop,
    Identity,
    InputError,
    InstrumentError,
    Switches,
    check_conformance,
)
from eprig.hal.drivers import driver_class
from tests.hal.specimens.by_hand import PermitRelay
from tests.hal.specimens.outputs import StimJim
from tests.hal.specimens.serial_instruments import Dataq, Fob100, Paramount, Pedal, PulsePal


def nothing(sound, driver, *arguments):
    pass


def altered(change):
    return lambda sound, driver, *arguments: (
        (result := sound(driver, *arguments)) and change(result)
    )


def then_start(sound, driver, *arguments):
    result = sound(driver, *arguments)
    driver.start()
    return result


def hiding_errors(sound, driver):
    with suppress(InstrumentError):
        return sound(driver)


def only_the_link(sound, driver):
    driver._link.close()


def without_stopping(sound, driver):
    driver._link.open()
    return Identity("Pulse Pal 2")


def only_once(sound, driver):
    if hasattr(driver, "used"):
        raise InstrumentError("Gone.")
    driver.used = True
    return sound(driver)


def odd_bytes_dropped(sound, driver):
    stream = driver._scan[0]
    return stream.decode((data := driver._link.read(0.05))[: len(data) // 2 * 2])


def samples(change):
    return lambda sound, driver: change(sound(driver))


def with_one_scale(scan):
    return replace(scan, volts_per_count=scan.volts_per_count[:1])


def train(**changes):
    return lambda sound, driver, wanted: sound(driver, replace(wanted, **changes))


# check, specimen, the method that is broken, how, and the verdict
FAULTS = [
    ("identify", Fob100, "connect", altered(lambda _: Identity("Other")), "reports the model"),
    ("identify", Pedal, "connect", lambda f, d: (f(d), d.permit(True))[0], "on after `connect`"),
    ("configure", Dataq, "check", nothing, "must raise InputError"),
    ("configure", Paramount, "check", nothing, "must raise InputError"),
    ("configure", PulsePal, "check", nothing, "must raise InputError"),
    ("configure", Paramount, "prepare", then_start, "on before it is started"),
    ("configure", PulsePal, "prepare", then_start, "Current flowed"),
    ("configure", PulsePal, "prepare", altered(lambda s: s / 2), "for a train of"),
    ("run", Dataq, "read", samples(lambda block: block[:, ::-1]), "from the inputs"),
    ("run", Dataq, "read", samples(lambda block: block[1:]), "from the inputs"),
    ("run", Dataq, "read", samples(lambda block: block[:0]), "Too few"),
    ("run", Dataq, "read", samples(lambda block: block * 1.0), "float64"),
    ("run", Dataq, "read", lambda *_: time.sleep(1000), "still waiting"),
    ("run", Dataq, "start", altered(lambda scan: replace(scan, rate_hz=1010)), "from the inputs"),
    ("run", Dataq, "start", altered(lambda scan: replace(scan, bits=12)), "12 bits"),
    ("run", Dataq, "start", altered(with_one_scale), "`volts_per_count`"),
    ("run", PulsePal, "prepare", train(current_ma=2.2), "mA came"),
    ("run", StimJim, "prepare", train(current_ma=-2.0), "-2 mA came"),
    ("run", PulsePal, "prepare", train(width_ms=2.2), "out of place"),
    ("run", PulsePal, "start", nothing, "0 pulses"),
    ("run", Paramount, "prepare", lambda f, d, w, s: f(d, 2 * w, s), "60 W came"),
    ("run", Paramount, "prepare", altered(lambda _: Backstop(watchdog_s=0.1)), "backstop"),
    ("run", Paramount, "prepare", altered(lambda _: Backstop()), "no backstop"),
    ("run", Paramount, "poll", altered(lambda read: replace(read, power_w=0)), "gave 0 W"),
    ("run", Paramount, "poll", altered(lambda read: replace(read, power_w=None)), "gave None"),
    ("run", Paramount, "poll", altered(lambda read: replace(read, on=False)), "RF is off"),
    ("run", Fob100, "poll", altered(lambda c: c * 1.8 + 32), "at 36.6"),
    ("run", Pedal, "read", altered(lambda s: Switches(s.pedal_down, False)), "`read` gave"),
    ("run", PermitRelay, "relay_closed", nothing, "reads as open"),
    ("stop", Paramount, "stop", nothing, "on after it was stopped"),
    ("stop", PulsePal, "stop", nothing, "on after it was stopped"),
    ("stop", Paramount, "stop_unowned", nothing, "`stop_unowned`"),
    ("stop", PulsePal, "stop_unowned", lambda _, driver: driver.connect(), "in use"),
    ("stop", Pedal, "permit", nothing, "did not come on"),
    ("close", Dataq, "close", only_the_link, "on after `close`"),
    ("close", Paramount, "close", only_the_link, "on after `close`"),
    ("close", PulsePal, "close", only_the_link, "on after `close`"),
    ("close", Fob100, "close", nothing, "closed driver"),
    ("close", Fob100, "connect", only_once, "connect again"),
    ("split", Dataq, "read", odd_bytes_dropped, "Too few"),
    ("replug", Fob100, "poll", hiding_errors, "unnoticed"),
    ("replug", Fob100, "connect", hiding_errors, "cable out"),
    ("replug", PulsePal, "check_link", nothing, "unnoticed by `check_link`"),
    ("replug", PulsePal, "stop", hiding_errors, "`stop` returned"),
    ("replug", PulsePal, "connect", without_stopping, "on after connecting again"),
]


def break_driver(monkeypatch, specimen, method, fault):
    cls = driver_class(specimen.kind, specimen.driver)
    sound = getattr(cls, method)
    monkeypatch.setattr(cls, method, lambda *arguments: fault(sound, *arguments))


@pytest.mark.parametrize(
    ("check", "specimen", "method", "fault", "verdict"),
    FAULTS,
    ids=[f"{check}-{specimen.__name__}-{method}" for check, specimen, method, *_ in FAULTS],
)
def test_a_broken_driver_fails(monkeypatch, check, specimen, method, fault, verdict):
    monkeypatch.setattr("eprig.hal.conformance.clocks.LIMIT_S", 10.0)
    monkeypatch.setattr("eprig.hal.conformance.exercises.PATIENCE_S", 0.5)
    break_driver(monkeypatch, specimen, method, fault)
    with pytest.raises(AssertionError, match=f"fails `{check}`: .*{verdict}"):
        check_conformance(specimen, check)


def test_every_check_is_shown_to_fail():
    assert {check for check, *_ in FAULTS} == set(CONFORMANCE_CHECKS)


def test_only_splitting_shows_a_driver_that_needs_whole_samples(monkeypatch):
    break_driver(monkeypatch, Dataq, "read", odd_bytes_dropped)
    check_conformance(Dataq, "run")


def test_the_checks_also_run_in_real_time(monkeypatch):
    class Unhurried(Dataq):
        real_time = True

    check_conformance(Unhurried, "run")
    break_driver(monkeypatch, Dataq, "read", samples(lambda block: -block))
    with pytest.raises(AssertionError, match="from the inputs"):
        check_conformance(Unhurried, "run")


def test_the_clock_is_given_back_after_a_failure(monkeypatch):
    before = time.monotonic, time.sleep
    break_driver(monkeypatch, Pedal, "permit", nothing)
    with pytest.raises(AssertionError):
        check_conformance(Pedal, "stop")
    assert (time.monotonic, time.sleep) == before


def test_a_library_imported_during_a_check_is_left_with_the_real_clock(monkeypatch):
    kept = []

    def importing(sound, driver):
        kept.append(type("Timeout", (), {"clock": time.monotonic})())  # as pyserial does
        assert kept[0].clock() == time.monotonic()
        return sound(driver)

    break_driver(monkeypatch, Pedal, "connect", importing)
    check_conformance(Pedal, "identify")
    assert time.monotonic() <= kept[0].clock() <= time.monotonic()


def test_an_unknown_check_is_refused():
    with pytest.raises(InputError, match="`replug`"):
        check_conformance(Pedal, "unplug")


def test_the_public_names_need_no_test_runner():
    script = "import sys; from eprig.hal import *; sys.exit('pytest' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
