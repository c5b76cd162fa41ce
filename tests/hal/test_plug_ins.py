"""Drivers of other packages, found as pip would leave them: a module beside its metadata."""

import os
import re
import subprocess
import sys
import threading
import time
import tomllib
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path

import pytest

from eprig.device.controller.outputs.guard_link import GuardLink
from eprig.device.rig.rig_file import parse_rig
from eprig.hal import InputError
from eprig.hal.drivers import build_drivers, driver_class, driver_names, plug_ins
from eprig.hal.safety.last_resort import switch_off_directly
from eprig.hal.sim.cable import Cable
from eprig.hal.sim.emulators.paramount import ParamountEmulator
from tests.support.waiting import wait_until

MANUAL = (Path(__file__).parents[2] / "docs/writing-a-driver.md").read_text()
PROJECT, RIG_TABLE = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
DRIVER, ITS_TESTS = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
RIG = """format_version = 1
name = "Bench"
rate_hz = 1000
[daq]
driver = "dataq-di2108"
port = "unused"
[[channels]]
name = "A"
input = 0
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    site = tmp_path / "site"
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    modules = []

    def install(package, source, groups):
        modules.append(module := package.replace("-", "_"))
        (site / f"{module}.py").write_text(source)
        (info := site / f"{module}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        lines = []
        for group, entries in groups.items():
            lines += [f"[{group}]", *(f"{name} = {value}" for name, value in entries.items())]
        (info / "entry_points.txt").write_text("\n".join(lines))
        plug_ins._installed.cache_clear()
        return info

    yield install
    plug_ins._installed.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


@pytest.fixture
def toy(install):
    tables = tomllib.loads(PROJECT)
    project = tables["project"]
    assert tables["tool"]["setuptools"]["py-modules"] == ["toy_meter"]  # or pip cannot build it
    install(project["name"], DRIVER, project["entry-points"])
    its_tests = {"__name__": "its_tests"}
    exec(ITS_TESTS, its_tests)
    return its_tests


@contextmanager
def plugged(emulator, path):
    done = threading.Event()

    def pump():
        while not done.wait(0.001):
            cable.pump(time.monotonic())

    with closing(Cable(emulator, path)) as cable:
        (thread := threading.Thread(target=pump)).start()
        try:
            yield str(path)
        finally:
            done.set()
            thread.join()


def test_the_manuals_driver_passes_its_own_tests(toy):
    for check in toy["CONFORMANCE_CHECKS"]:
        toy["test_it_conforms"](check)


def test_it_is_listed_without_being_imported(toy):
    assert "toy-meter" in driver_names("thermometer")
    assert "toy-meter" not in driver_names("rf")
    with pytest.raises(InputError, match="Did you mean `toy-meter`"):
        parse_rig(RIG + RIG_TABLE.replace("toy-meter", "toy-metre"), "rig")
    assert "toy_meter" not in sys.modules


def test_a_rig_file_names_it_and_the_guard_process_reads_it(toy, tmp_path):
    emulator = toy["ToyEmulator"]()
    emulator.temperature_c = 41.5
    with plugged(emulator, tmp_path / "port") as port:
        rig = parse_rig(RIG + RIG_TABLE.replace("/dev/serial/by-id/toy", port), "rig")
        setup = {
            "instruments": {"thermometer": rig.thermometer},
            "limits": asdict(rig.limits),
            "socket": str(tmp_path / "guard"),
        }
        with closing(GuardLink(setup)) as guard:
            guard.await_ready()
            guard.supervise(lambda _: None, lambda: None)
            wait_until(lambda: guard.status["readings"]["temperature_c"] == 41.5)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import its_missing_library", "cannot be loaded .ModuleNotFoundError"),
        ("raise SystemExit(4)", "cannot be loaded .SystemExit"),
        ("def Meter(:", "cannot be loaded .SyntaxError"),
        ("", "cannot be loaded .AttributeError"),
        ("class Meter:\n  def close(self): ...", "lacks a `Settings` dataclass, `connect`, `poll`"),
    ],
)
def test_a_broken_one_is_named_and_harms_no_other_rig(install, source, words):
    install("bad-meter", source, {"eprig.drivers.thermometer": {"toy-meter": "bad_meter:Meter"}})
    with pytest.raises(InputError, match=f"`toy-meter` of bad-meter 1.0 {words}"):
        parse_rig(RIG + RIG_TABLE, "rig")
    assert parse_rig(RIG + RIG_TABLE.replace("toy-meter", "omega-fob100"), "rig").thermometer


def test_damaged_metadata_hides_no_other_driver(toy, install):
    (install("torn", "", {}) / "entry_points.txt").write_text("[group]\nno equals sign")
    assert parse_rig(RIG + RIG_TABLE, "rig").thermometer["driver"] == "toy-meter"


@pytest.mark.parametrize(("name", "first"), [("toy-meter", "other"), ("omega-fob100", "eprig")])
def test_a_name_claimed_twice_is_refused(toy, install, name, first):
    install("other", "", {"eprig.drivers.thermometer": {name: "other:Meter"}})
    with pytest.raises(InputError, match=f"{first}.* each have a thermometer driver called"):
        parse_rig(RIG + RIG_TABLE.replace("toy-meter", name), "rig")
    assert driver_class("thermometer", "omega-fob100").__module__.startswith("eprig.")


def test_the_replays_name_is_taken_too(install):
    install("other", "", {"eprig.drivers.daq": {"replay": "other:Daq"}})
    with pytest.raises(InputError, match=r"eprig and other 1\.0 each have"):
        parse_rig(RIG.replace("dataq-di2108", "replay"), "rig")


def test_one_that_was_uninstalled_is_an_input_error():
    with pytest.raises(InputError, match="No rf driver `gone` is installed"):
        build_drivers({"rf": {"driver": "gone"}})


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("1 / 0", "cannot be loaded"),
        (
            "from eprig.hal.drivers.pulse_pal import PulsePal\n"
            "class Pacer(PulsePal):\n  def stop_unowned(self): {}[0]",
            "KeyError",
        ),
    ],
)
def test_the_last_resort_stops_one_output_although_the_other_driver_is_broken(
    install, tmp_path, source, words
):
    sound = "from eprig.hal.drivers.paramount import ParamountMf"
    install("own-rf", sound, {"eprig.drivers.rf": {"own": "own_rf:ParamountMf"}})
    install("bad-pacer", source, {"eprig.drivers.stimulator": {"bad": "bad_pacer:Pacer"}})
    generator = ParamountEmulator()
    generator.rf_on = True
    with plugged(generator, tmp_path / "port") as port:
        stimulator = {"driver": "bad", "port": "unused", "isolator_ma_per_v": 1}
        failures = switch_off_directly(
            {"rf": {"driver": "own", "port": port}, "stimulator": stimulator}
        )
    assert not generator.rf_on
    assert words in failures["stimulator"]


def test_built_in_drivers_never_read_the_installed_packages():
    script = """
import sys
import eprig.device.client.stopping, eprig.hal.safety.__main__, eprig.hal.safety.last_resort
from eprig.hal.drivers import DRIVERS, driver_class
[driver_class(kind, name) for kind in DRIVERS if kind != "daq" for name in DRIVERS[kind]]
sys.exit("importlib.metadata" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
