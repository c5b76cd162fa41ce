"""Checks of the PC, and of the way to each port. No device is opened."""

import getpass
import grp
import os
import shutil
import stat
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from eprig.device.controller.pc import monitor as pc
from eprig.device.controller.pc.power_supply import read_power
from eprig.device.controller.pc.sleep_lock import SleepLock
from eprig.device.rig.rig_file import PcLimits
from eprig.device.setup import plugged
from eprig.device.setup.findings import Diagnosis
from eprig.device.setup.system_files import RULES_FILE, serial_group


def check_pc(limits: PcLimits, data: Path) -> Iterator[Diagnosis]:
    yield _check_disk(limits, data)
    power = read_power(Path(limits.power_supplies))
    state = pc.PcState(**vars(power), disk_free_mb=None)
    refusals = pc.OUTPUT_RULES.findings(state, limits) or pc.BURN_RULES.findings(state, limits, 0)
    if refusals:
        yield from (Diagnosis("battery", "problem", r.message, r.remedy) for r in refusals)
    elif warnings := pc.WARNINGS.findings(state, limits):
        yield from (Diagnosis("battery", "warning", w.message, w.remedy) for w in warnings)
    elif power.on_mains:
        remedy = "Run from a battery while a heart is connected: mains brings hum and leakage."
        yield Diagnosis("battery", "warning", "The PC is on mains power.", remedy)
    elif power.battery_percent is None:
        yield Diagnosis("battery", "warning", "Its charge is unknown.", "Watch it yourself.")
    else:
        yield Diagnosis("battery", "ok", f"{power.battery_percent:.0f}% charged.")
    with closing(SleepLock()) as lock:
        if failure := lock.failure:
            yield Diagnosis("sleep", "warning", failure, "Turn off suspend, and keep the lid open.")
    yield from check_lingering()


def check_lingering() -> Iterator[Diagnosis]:
    if not (plugged.ROOT / "run/systemd/system").is_dir():
        return
    with suppress(KeyError, OSError):  # a user with no name
        user = getpass.getuser()
        if not (plugged.ROOT / "var/lib/systemd/linger" / user).exists():
            message = "systemd may end the controller when your last login ends."
            yield Diagnosis(
                "login", "warning", message, f"Run `sudo loginctl enable-linger {user}`."
            )


def _check_disk(limits: PcLimits, data: Path) -> Diagnosis:
    data = data.absolute()
    folder = next(each for each in (data, *data.parents) if os.path.exists(each))  # noqa: PTH110
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        return Diagnosis("disk", "problem", f"Cannot write in {folder}.", "Give another `--data`.")
    free_mb = shutil.disk_usage(folder).free / 1e6
    message = f"{free_mb:,.0f} MB are free for {data}."
    if free_mb < limits.disk_reserve_mb:
        return Diagnosis("disk", "problem", message, "Free some space, or nothing will record.")
    if free_mb < limits.disk_warn_mb:
        return Diagnosis("disk", "warning", message, "Free some space.")
    return Diagnosis("disk", "ok", message)


def check_libusb(needed: bool) -> Diagnosis:
    from usb.backend import libusb1

    if libusb1.get_backend() is not None:
        return Diagnosis("libusb", "ok", "It is installed.")
    if not needed:
        return Diagnosis("libusb", "ok", "It is not installed, and nothing here needs it.")
    remedy = "Install it: `sudo apt install libusb-1.0-0` on Debian and Ubuntu."
    return Diagnosis("libusb", "problem", "It is not installed.", remedy)


def nodes_of(table: Mapping[str, Any], devices: list[plugged.PluggedDevice]) -> list[Path]:
    """The device files that a driver would open. If there is none, the driver says why."""
    if table.get("port"):
        path = table["port"].rpartition("://")[2]
        return [Path(path)] if os.path.exists(path) else []  # noqa: PTH110
    signs = [k.sign for k in plugged.known_instruments() if k.driver == table["driver"]]
    usb_id, serial = table.get("usb_id", "").lower(), table.get("usb_serial", "")
    return [
        node
        for device in devices
        if usb_id or any(map(device.shows, signs)) or (serial and not signs)
        if device.usb_id.startswith(usb_id) and serial in ("", device.serial)
        for node in device.ports or [device.node]
    ]


def check_access(subject: str, node: Path, ours: Collection[int] = ()) -> Iterator[Diagnosis]:
    if node.exists() and not os.access(node, os.R_OK | os.W_OK):
        yield Diagnosis(subject, "problem", f"You may not open {node}.", _access_remedy(node))
    others = {pid: name for pid, name in plugged.holders(node).items() if pid not in ours}
    if others:
        who = ", ".join(f"{name} (process {pid})" for pid, name in others.items())
        remedy = "End that program. `eprig doctor --udev --rig FILE` keeps ModemManager away."
        yield Diagnosis(subject, "problem", f"{node} is held by {who}.", remedy)


def _access_remedy(node: Path) -> str:
    status, wanted = node.stat(), stat.S_IRGRP | stat.S_IWGRP
    if status.st_gid and status.st_mode & wanted == wanted:
        with suppress(KeyError):
            group = grp.getgrgid(status.st_gid).gr_name
            return f"Run `sudo usermod -aG {group} $USER`, and log in again."
    return (
        f"Run `eprig doctor --udev | sudo tee {RULES_FILE}` and `sudo udevadm control --reload`, "
        f"replug it, and join the group {serial_group()}."
    )
