"""The udev rules and the systemd user unit, as text. Nothing here installs them."""

import grp
import re
import shutil
import sys
from pathlib import Path

from eprig.device.client.home import Home
from eprig.device.client.launch import ENDING_S
from eprig.device.rig.rig_file import RigFile
from eprig.device.setup.plugged import known_instruments
from eprig.hal.errors import InputError

RULES_FILE = "/etc/udev/rules.d/70-eprig.rules"


def serial_group() -> str:
    names = {group.gr_name for group in grp.getgrall()}
    return "uucp" if "dialout" not in names and "uucp" in names else "dialout"


def udev_rules(rig: RigFile | None) -> str:
    """A group, since access granted by seat never reaches an SSH login or a service."""
    named = [(each.sign.usb_id, each.driver) for each in known_instruments()]
    for table in rig.instruments.values() if rig else ():
        named.append((table.get("usb_id", "").lower(), table["driver"]))
    group = serial_group()
    lines = [
        f"# Save as {RULES_FILE}, run `sudo udevadm control --reload`, and replug.",
        f"# Then `sudo usermod -aG {group} $USER`, and restart the PC.",
    ]
    for usb_id in dict(named):
        if not re.fullmatch(r"[0-9a-f]{4}(:[0-9a-f]{4})?", usb_id):
            continue
        ids = zip(("idVendor", "idProduct"), usb_id.split(":"), strict=False)
        match = ", ".join(f'ATTRS{{{key}}}=="{value}"' for key, value in ids)
        lines += [
            "# " + ", ".join(dict.fromkeys(name for each, name in named if each == usb_id)),
            f'SUBSYSTEM=="usb|usbmisc|tty", {match}, GROUP="{group}", MODE="0660", '
            'ENV{ID_MM_DEVICE_IGNORE}="1"',
        ]
    return "\n".join(lines)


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
