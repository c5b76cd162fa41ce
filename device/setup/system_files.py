"""The udev rules and the systemd user unit, as text. Nothing here installs them."""

import grp
import re
import shutil
import sys
from pathlib import Path

from eprig.device.client.home import Home
from eprig.device.client.launch import ENDING_S
from eprig.device.rig.rig_file import RigFile
from eprig.device.setup.plugged import known_instruments, list_plugged
from eprig.hal.errors import InputError

RULES_FILE = "/etc/udev/rules.d/70-eprig.rules"
USB_ID = re.compile(r"[0-9a-f]{4}(:[0-9a-f]{4})?")
PLAIN_NAME = re.compile(r"[\w#+.:=@/-]+", re.ASCII)  # holds no quote, and no pattern of udev's


def serial_group() -> str:
    names = {group.gr_name for group in grp.getgrall()}
    return "uucp" if "dialout" not in names and "uucp" in names else "dialout"


def udev_rules(rig: RigFile | None) -> str:
    """Rules that give the instruments to a group and keep ModemManager from opening them.

    A group, since access granted by seat never reaches an SSH login or a service.
    """
    group = serial_group()
    lines = [
        f"# Save as {RULES_FILE}, run `sudo udevadm control --reload`, and replug.",
        f"# Then `sudo usermod -aG {group} $USER`, and restart the PC.",
    ]
    named = [(_match_usb(each.sign.usb_id), each.driver) for each in known_instruments()]
    for kind, table in rig.instruments.items() if rig else ():
        port, usb_id, serial = (table.get(key, "") for key in ("port", "usb_id", "usb_serial"))
        if port.startswith("/"):
            match = _match_port(Path(port))
        elif usb_id or serial:
            match = _match_usb(usb_id.lower(), "" if usb_id else serial)
        else:
            continue
        if not match:
            lines.append(f"# NO RULE for the {kind}. Plug it in, or name it by /dev/serial/by-id.")
        named.append((match, table["driver"]))
    for match in filter(None, dict(named)):
        lines += [
            "# " + ", ".join(dict.fromkeys(name for each, name in named if each == match)),
            f'{match}, GROUP="{group}", MODE="0660", ENV{{ID_MM_DEVICE_IGNORE}}="1"',
        ]
    return "\n".join(lines)


def _match_usb(usb_id: str, serial: str = "") -> str | None:
    keys = {}
    if USB_ID.fullmatch(usb_id):
        keys = dict(zip(("idVendor", "idProduct"), usb_id.split(":"), strict=False))
    if PLAIN_NAME.fullmatch(serial):
        keys["serial"] = serial
    if not keys:
        return None
    tests = ", ".join(f'ATTRS{{{key}}}=="{value}"' for key, value in keys.items())
    return f'SUBSYSTEM=="usb|usbmisc|tty", {tests}'


def _match_port(port: Path) -> str | None:
    """Match what stays the same when it is plugged in again, which `ttyUSB0` does not."""
    if port.is_relative_to("/dev/serial") and PLAIN_NAME.fullmatch(str(port)):
        return f'SUBSYSTEM=="tty", SYMLINK=="{port.relative_to("/dev")}"'  # made by rules 60
    name = port.resolve().name
    for device in list_plugged():
        if name in (each.name for each in device.ports):
            return _match_usb(device.usb_id, device.serial)
    if re.fullmatch(r"tty\w+", name, re.ASCII):
        return f'SUBSYSTEM=="tty", KERNEL=="{name}"'
    return None


def systemd_unit(rig_file: Path, data: Path, home: Home, *, simulated: bool) -> str:
    beside = Path(sys.executable).with_name("eprig")
    program = str(beside) if beside.exists() else shutil.which("eprig") or "eprig"
    words = ["serve", "--rig", str(rig_file.absolute()), "--data", str(data.absolute())]
    arguments = " ".join(_quoted(word).replace("$", "$$") for word in words + ["--sim"] * simulated)
    return f"""\
# Save as ~/.config/systemd/user/eprig.service. So that it outlives your last login, run
# `sudo loginctl enable-linger $USER` once. Start it with `systemctl --user start eprig`.
[Unit]
Description=eprig controller

[Service]
Type=exec
Environment={_quoted(f"EPRIG_HOME={home.folder}")}
ExecStart={_quoted(program)} {arguments}
# The controller alone is signalled: it needs the guard to switch the outputs off.
KillMode=mixed
TimeoutStopSec={ENDING_S + 30:.0f}
# After a crash, a person should look at the rig first.
Restart=no

[Install]
WantedBy=default.target"""


def _quoted(word: str) -> str:
    if not word.isprintable():
        raise InputError(f"A unit cannot hold the path {word!r}.", "Rename it.")
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
