"""The battery, the mains and sleep."""

import os

import pytest

from eprig.device.client.launch import is_running
from eprig.device.controller.pc import monitor as pc
from eprig.device.controller.pc.power_supply import Power, read_power
from eprig.device.controller.pc.sleep_lock import SleepLock
from eprig.device.files import open_recording
from eprig.device.rig.rig_file import PcLimits
from eprig.hal.errors import Refused
from tests.device.controller.inside import BURN, PACE, refusal, start_recording, switch_on
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time(tissue=False)

ON, OFF = "Mains ONLINE=1", "Mains ONLINE=0"
IN_ENERGY = "PRESENT=1 POWER_NOW=10000000 ENERGY_FULL=50000000 ENERGY_NOW=20000000 CAPACITY=40"
IN_CHARGE = "PRESENT=1 CURRENT_NOW=-1000000 CHARGE_FULL=4000000 CHARGE_NOW=3000000 CAPACITY=75"
DRAINING = "Battery STATUS=Discharging"


def describe(folder, **supplies):
    """Each is its type, then its properties."""
    for name, text in supplies.items():
        kind, *properties = text.split()
        lines = [f"POWER_SUPPLY_{each.replace('~', ' ')}" for each in (f"NAME={name}", *properties)]
        (folder / name).mkdir(parents=True, exist_ok=True)
        for file, content in (("type", kind), ("uevent", "\n".join(lines))):
            (folder / name / "draft").write_text(f"{content}\n", "latin-1")
            (folder / name / "draft").replace(folder / name / file)


LAYOUTS = {
    "desktop": ({}, (True, False, None, None)),
    "energy": ({"AC": OFF, "BAT0": f"{DRAINING} {IN_ENERGY}"}, (False, True, 40, 7200)),
    "charge": ({"ADP1": OFF, "BAT1": f"{DRAINING} {IN_CHARGE}"}, (False, True, 75, 10_800)),
    "charging": (
        {"AC": ON, "BAT0": f"Battery STATUS=Charging {IN_ENERGY}"},
        (True, False, 40, None),
    ),
    "usb-c at its charge threshold": (
        {"ucsi": "USB ONLINE=2", "BAT0": f"Battery STATUS=Not~charging {IN_ENERGY}"},
        (True, False, 40, None),
    ),
    "no charger listed": ({"BAT0": "Battery STATUS=Full CAPACITY=100"}, (True, False, 100, None)),
    "weak charger": ({"AC": ON, "BAT0": f"{DRAINING} {IN_ENERGY}"}, (True, True, 40, 7200)),
    "second battery waiting": (
        {
            "AC": OFF,
            "BAT0": "Battery STATUS=Unknown POWER_NOW=0 ENERGY_FULL=30000000 ENERGY_NOW=30000000",
            "BAT1": f"{DRAINING} {IN_ENERGY}",
        },
        (False, True, 62.5, 18_000),
    ),
    "empty bay": (
        {"AC": OFF, "BAT0": f"{DRAINING} {IN_ENERGY}", "BAT1": "Battery PRESENT=0 CAPACITY=0"},
        (False, True, 40, 7200),
    ),
    "mouse": ({"hidpp": f"{DRAINING} SCOPE=Device CAPACITY=2"}, (True, False, None, None)),
    "bytes in the serial number": (
        {"AC": OFF, "BAT0": f"{DRAINING} {IN_ENERGY} SERIAL_NUMBER=\xff\xfe"},
        (False, True, 40, 7200),
    ),
    "no present energy": (
        {"AC": OFF, "BAT0": f"{DRAINING} ENERGY_FULL=50000000 CAPACITY=80 TIME_TO_EMPTY_NOW=900"},
        (False, True, 80, 900),
    ),
}


@pytest.mark.parametrize(("supplies", "expected"), LAYOUTS.values(), ids=LAYOUTS)
def test_power_supplies_are_read_in_each_layout(tmp_path, supplies, expected):
    describe(tmp_path, **supplies)
    assert tuple(vars(read_power(tmp_path)).values()) == expected


class Laptop:
    def __init__(self, folder):
        self.folder = folder
        self.table = f'[pc]\npower_supplies = "{folder}"\n'
        self.charge(80)

    def charge(self, percent, left_s=36_000):
        gauge = f"CAPACITY={percent} TIME_TO_EMPTY_NOW={left_s}"
        describe(self.folder, AC=OFF, BAT0=f"{DRAINING} {gauge}")

    def run_down(self, rig, percent, left_s=36_000):
        self.charge(percent, left_s)
        wanted = {"battery_percent": percent, "battery_left_s": left_s}.items()
        wait_until(lambda: wanted <= rig.status()["pc"].items())


@pytest.fixture
def laptop(tmp_path):
    return Laptop(tmp_path / "power_supply")


def test_a_battery_warns_then_refuses_burns_then_closes_the_files(start_inside, laptop):
    rig = start_inside(laptop.table)
    path = start_recording(rig)
    laptop.run_down(rig, 80, left_s=660)
    assert "The battery has 11 min left" in refusal(rig, BURN)
    laptop.run_down(rig, 25)
    assert "down to 25%" in rig.eprig("status").stdout
    wait_until(lambda: "battery_low" in [event["cause"] for event in rig.events("warning")])
    laptop.run_down(rig, 10)
    assert "down to 10%" in refusal(rig, BURN)
    assert rig.sim()["rf_on_at"] is None

    pacing = switch_on(rig, PACE)
    laptop.charge(3)
    assert "battery" in pacing.failure()
    rig.thread.join(60)
    assert rig.failure is None
    events = {event["kind"]: event for event in rig.stored().events}
    assert events["controller_ended"]["by"] == "the empty battery"
    assert events["train_ended"]["confirmed_off"]
    ends = [event for event in rig.stored().events if event["kind"] == "recording_ended"]
    assert len(ends) == 2
    assert open_recording(path).samples in [event["samples"] for event in ends]


def test_no_controller_starts_on_an_empty_battery(start_inside, laptop):
    laptop.charge(2)
    with pytest.raises(Refused, match="down to 2%"):
        start_inside(laptop.table)


def test_an_empty_battery_allows_no_output():
    state = {"on_mains": False, "battery_draining": True, "battery_left_s": None}
    for percent, causes in ((3, ["battery_empty"]), (4, [])):
        now = pc.PcState(**state, battery_percent=percent, disk_free_mb=None)
        assert [found.cause for found in pc.OUTPUT_RULES.findings(now, PcLimits())] == causes


def test_a_gauge_that_reads_zero_for_a_moment_ends_nothing(tmp_path, monkeypatch):
    percents, ended, warnings = [50, 0, 50, 0, 0, 50, 3, 2, 1], [], []

    def read(_):
        state = {"on_mains": False, "battery_draining": True, "battery_left_s": None}
        return Power(**state, battery_percent=percents.pop(0))

    monkeypatch.setattr(pc, "POLL_S", 0.001)
    monkeypatch.setattr(pc, "read_power", read)
    monitor = pc.PcMonitor(
        PcLimits(), lambda: tmp_path, warnings.append, lambda: ended.append(percents)
    )
    try:
        assert wait_until(lambda: ended) == [[]]
    finally:
        monitor.close()
    assert [w.cause for w in warnings if "disk" not in w.cause] == ["battery_low", "battery_empty"]


def test_mains_ends_an_output_and_refuses_the_next_where_the_rig_says_so(start_inside, laptop):
    rig = start_inside(f"{laptop.table}refuse_on_mains = true\n")
    burn = switch_on(rig, BURN)
    describe(laptop.folder, AC=ON)
    assert "on mains power" in burn.failure()
    assert (rig.status()["trip"], rig.sim()["rf_on"]) == ("on_mains", False)
    rig.link.call("reset")
    assert "on mains power" in refusal(rig, PACE)
    assert (rig.status()["trip"], len(rig.events("armed")), rig.sim()["pulses"]) == (None, 1, 0)


@pytest.fixture
def inhibitor(tmp_path, monkeypatch):
    def install(script):
        (tmp_path / "systemd-inhibit").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "systemd-inhibit").chmod(0o755)

    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    return install


@pytest.mark.real_time
def test_sleep_is_inhibited_for_as_long_as_the_controller_runs(start_inside, inhibitor, tmp_path):
    inhibitor(f'echo $$ "$1" > {tmp_path}/asked; shift 3; exec "$@"')
    rig = start_inside()
    pid, what = (tmp_path / "asked").read_text().split()
    assert {"sleep", "handle-lid-switch"} <= set(what.removeprefix("--what=").split(":"))
    assert rig.status()["pc"]["sleep_inhibited"]
    assert not any("sleep" in text for text in rig.status()["warnings"])
    rig.close()
    assert not is_running(int(pid))


@pytest.mark.real_time
def test_a_refused_sleep_lock_is_shown_and_logged(start_inside, inhibitor):
    inhibitor("echo 'Failed to inhibit: Access denied' >&2; exit 1")
    rig = start_inside()
    assert "may go to sleep (systemd-inhibit: Failed to inhibit" in rig.eprig("status").stdout
    assert rig.events("controller_started")[0]["sleep_inhibited"] is False


@pytest.mark.real_time
def test_a_missing_inhibitor_is_a_failure_too(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "No such file" in SleepLock().failure
