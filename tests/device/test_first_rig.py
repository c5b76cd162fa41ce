"""`init`, the system files and the checks of the PC, on listings of the tests' own."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.device.client.home import Home
from eprig.device.rig.rig_file import PcLimits, parse_rig
from eprig.device.setup import doctor, first_rig, host, plugged, system_files
from eprig.tui.main import main


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(plugged, "ROOT", tmp_path)
    monkeypatch.setenv("EPRIG_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dev/serial/by-id").mkdir(parents=True)
    return tmp_path


def plug(root, number, usb_id, serial="", tty=""):
    folder = root / f"sys/bus/usb/devices/1-{number}"
    interface = folder / f"1-{number}:1.0"
    interface.mkdir(parents=True)
    vendor, product = usb_id.split(":")
    files = {"idVendor": vendor, "idProduct": product, "busnum": 1, "devnum": number}
    for name, value in (files | {"serial": serial, "product": "A\nthing"}).items():
        (folder / name).write_text(f"{value}\n")
    if tty:
        (interface / ("tty" if "ACM" in tty else "") / tty).mkdir(parents=True)
        (root / "dev" / tty).touch()
        (root / f"dev/serial/by-id/usb-{number}").symlink_to(f"../../{tty}")


def test_init_enables_the_daq_alone_and_writes_to_no_port(root):
    plug(root, 1, "2341:003e", "DUE", "ttyACM0")
    plug(root, 2, "0683:2109", "51A", "ttyACM1")
    plug(root, 3, "0403:6001", "FT", "ttyUSB0")
    plug(root, 4, "0683:2109", "51B", "ttyACM2")
    assert main(["init"]) == 0
    text = Path("rig.toml").read_text()
    daq = {"driver": "dataq-di2108", "usb_id": "0683:2109", "usb_serial": "51A"}
    assert parse_rig(text, "").instruments == {"daq": daq}
    assert "serial/by-id/usb-3" in text
    assert parse_rig(text, "").limits == parse_rig(first_rig.example_text("lesion"), "").limits
    assert [port.read_bytes() for port in root.glob("dev/tty*")] == [b""] * 4
    table = text[text.index("# [stimulator]") :].partition("\n\n")[0]
    filled = text.replace(table, table.replace("# ", "").replace("?", "2"))
    assert parse_rig(filled, "").stimulator["usb_serial"] == "DUE"


@pytest.mark.parametrize(
    "known",
    [each for each in plugged.known_instruments() if each.kind == "daq"],
    ids=lambda each: f"{each.driver} {each.sign.usb_id}",
)
def test_every_daq_with_a_usb_id_gives_a_valid_rig(root, known):
    plug(root, 1, f"{known.sign.usb_id}:0001"[:9], "S1", "ttyACM0" * known.sign.serial_port)
    assert main(["init"]) == 0
    assert parse_rig(Path("rig.toml").read_text(), "").daq["driver"] == known.driver


@settings(max_examples=25)
@given(st.text(min_size=1, max_size=20).filter(str.isprintable))
def test_any_serial_number_survives(serial):
    device = plugged.PluggedDevice("0683:2109", serial, serial, Path("node"), (Path("tty"),))
    assert parse_rig(first_rig.describe_plugged([device])[0], "").daq["usb_serial"] == serial


def test_init_writes_nothing_without_a_daq_and_never_overwrites(root, capsys):
    assert main(["init"]) == 2
    assert "--example" in capsys.readouterr().err
    assert not Path("rig.toml").exists()
    Path("rig.toml").write_text("mine")
    assert main(["init", "--example", "lesion"]) == 2
    assert Path("rig.toml").read_text() == "mine"
    assert main(["init", "missing/rig.toml", "--example", "lesion"]) == 2


@pytest.mark.parametrize(("name", "channels"), [("lesion", 4), ("array", 132), ("torso", 65)])
def test_a_copied_example_lets_nothing_stand_in_for_the_operator(root, name, channels):
    assert main(["init", "--example", name]) == 0
    text = Path("rig.toml").read_text()
    rig = parse_rig(text, "")
    assert (len(rig.channels), rig.operation.allow_yes) == (channels, False)
    assert "allow_yes" not in text
    assert "Simulated" not in text


def test_doctor_tells_of_a_bad_file_a_denied_port_its_holder_and_libusb(root, monkeypatch, capsys):
    plug(root, 1, "0683:2109", "51A", "ttyACM0")
    (root / "proc/77/fd").mkdir(parents=True)
    (root / "proc/77/comm").write_text("ModemManager\n")
    (root / "proc/77/fd/3").symlink_to(root / "dev/ttyACM0")
    monkeypatch.setattr(os, "access", lambda path, _: "tty" not in Path(path).name)
    monkeypatch.setattr("usb.backend.libusb1.get_backend", lambda: None)
    Path("bad.toml").write_text("name = 1")
    with pytest.raises(SystemExit, match="1"):
        main(["doctor", "--rig", "bad.toml", "--json"])
    problems = [f for f in json.loads(capsys.readouterr().out)["findings"] if f["remedy"]]
    for words in ("bad.toml:1", "may not open", "ModemManager (process 77)"):
        assert any(words in f["message"] and f["verdict"] == "problem" for f in problems)
    assert [host.check_libusb(needed).verdict for needed in (False, True)] == ["ok", "problem"]


@pytest.mark.parametrize(("percent", "verdict"), [(80, "ok"), (20, "warning"), (8, "problem")])
def test_the_battery_the_disk_and_lingering_are_judged(root, percent, verdict):
    for folder in ("power/BAT0", "run/systemd/system"):
        (root / folder).mkdir(parents=True)
    (root / "power/BAT0/type").write_text("Battery")
    (root / "power/BAT0/uevent").write_text(f"STATUS=Discharging\nCAPACITY={percent}")
    limits = PcLimits(power_supplies=str(root / "power"), disk_reserve_mb=1e15)
    found = {each.subject: each.verdict for each in host.check_pc(limits, root / "new/data")}
    assert (found["battery"], found["disk"], found["login"]) == (verdict, "problem", "warning")


def test_doctor_warns_of_a_limit_that_protects_nothing(root, monkeypatch):
    monkeypatch.setattr(doctor, "probe", lambda *_, **__: [])  # its ports may be real ones
    text = first_rig.example_text("lesion").replace(
        "[limits.rf]", "[limits.rf]\nmax_power_w = 5000"
    )
    found = doctor.examine(Home(root / "home"), text, "rig.toml", root)
    (warning,) = (each for each in found if each.subject == "limits")
    assert (warning.verdict, "5,000 W" in warning.message) == ("warning", True)


def test_the_rules_grant_a_group_and_cover_the_rigs_own_ids():
    text = first_rig.example_text("lesion")
    text = text.replace('port = "/dev/serial/by-id/pedal"', 'usb_id = "067B:2303"')
    rules = system_files.udev_rules(parse_rig(text, ""))
    assert 'ATTRS{idVendor}=="067b", ATTRS{idProduct}=="2303", GROUP=' in rules
    assert 'ATTRS{idVendor}=="0683", GROUP=' in rules
    assert "uaccess" not in rules


@pytest.mark.parametrize(
    ("keys", "match"),
    [
        ('port = "/dev/serial/by-id/usb-FT_1-port0"', 'SYMLINK=="serial/by-id/usb-FT_1-port0"'),
        ('port = "/dev/ttyUSB7"', 'ATTRS{idProduct}=="6001", ATTRS{serial}=="FT"'),
        ('port = "/dev/ttyS1"', 'KERNEL=="ttyS1"'),
        ('usb_serial = "A50"', 'ATTRS{serial}=="A50"'),
    ],
)
def test_a_port_gets_a_rule_against_modem_manager_however_it_is_named(root, keys, match):
    plug(root, 3, "0403:6001", "FT", "ttyUSB7")
    text = first_rig.example_text("lesion").replace('port = "/dev/serial/by-id/pedal"', keys)
    rules = system_files.udev_rules(parse_rig(text, "")).splitlines()
    rule = rules[rules.index("# modem-lines") + 1]
    assert f"{match}, GROUP=" in rule
    assert rule.endswith('ENV{ID_MM_DEVICE_IGNORE}="1"')


@pytest.mark.parametrize("port", ["/dev/own-name", '/dev/serial/by-id/a\\"*'])
def test_a_port_that_no_rule_can_match_is_named(root, port):
    text = first_rig.example_text("lesion").replace("/dev/serial/by-id/pedal", port)
    rules = system_files.udev_rules(parse_rig(text, ""))
    assert "# NO RULE for the pedal" in rules
    assert "modem-lines" not in rules


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit_with_awkward_paths(tmp_path):
    odd = tmp_path / '50%z "of" $HOME'
    unit = system_files.systemd_unit(odd / "rig.toml", odd, Home(odd), simulated=False)
    assert '50%%z \\"of\\" $$HOME/rig.toml"' in unit
    (tmp_path / "eprig.service").write_text(unit)
    done = subprocess.run(
        ["systemd-analyze", "--user", "verify", tmp_path / "eprig.service"],
        env=os.environ | {"XDG_RUNTIME_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "eprig.service" not in done.stderr
