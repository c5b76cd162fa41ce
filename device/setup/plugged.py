"""What is plugged in, from the kernel's own lists. No device is opened."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eprig.hal.drivers import DRIVERS, driver_class, driver_names
from eprig.hal.errors import EprigError
from eprig.hal.usb_sign import UsbSign

ROOT = Path("/")  # of sys, dev and proc


@dataclass(frozen=True)
class PluggedDevice:
    usb_id: str
    serial: str
    product: str
    node: Path  # what libusb opens
    ports: tuple[Path, ...]

    def shows(self, sign: UsbSign) -> bool:
        return self.usb_id.startswith(sign.usb_id) and bool(self.ports) == sign.serial_port


@dataclass(frozen=True)
class KnownInstrument:
    kind: str
    driver: str
    sign: UsbSign


def known_instruments() -> Iterator[KnownInstrument]:
    for kind in DRIVERS:
        for name in driver_names(kind):
            # A broken outside driver is reported to the rig that names it.
            with suppress(EprigError, ImportError):
                for sign in getattr(driver_class(kind, name), "usb_signs", ()):
                    yield KnownInstrument(kind, name, sign)


def list_plugged() -> list[PluggedDevice]:
    found = []
    for folder in sorted(ROOT.glob("sys/bus/usb/devices/*")):
        vendor, bus, number = (_read(folder / key) for key in ("idVendor", "busnum", "devnum"))
        if not vendor:  # an interface, or a device that has just gone
            continue
        ttys = sorted([*folder.glob("*:*/tty/tty*"), *folder.glob("*:*/ttyUSB*")])
        found.append(
            PluggedDevice(
                usb_id=f"{vendor}:{_read(folder / 'idProduct')}",
                serial=_read(folder / "serial"),
                product=_read(folder / "product"),
                node=ROOT / "dev/bus/usb" / bus.zfill(3) / number.zfill(3),
                ports=tuple(ROOT / "dev" / tty.name for tty in ttys),
            )
        )
    return found


def lasting_path(port: Path) -> Path:
    """A name for the port that survives replugging, if it has one."""
    links = (link for by in ("id", "path") for link in sorted(ROOT.glob(f"dev/serial/by-{by}/*")))
    return next((link for link in links if link.resolve() == port.resolve()), port)


def holders(node: Path) -> dict[int, str]:
    """The programs that have it open, by process id. Only root sees those of other users."""
    target, found = node.resolve(), {}
    for process in ROOT.glob("proc/[0-9]*"):
        with suppress(OSError):
            if any(_points_at(descriptor, target) for descriptor in (process / "fd").iterdir()):
                found[int(process.name)] = _read(process / "comm")
    return found


def _points_at(link: Path, target: Path) -> bool:
    try:
        return link.readlink() == target
    except OSError:
        return False


def _read(file: Path) -> str:
    """Read a file of the kernel's as printable text: a device's own strings may hold anything."""
    try:
        return "".join(filter(str.isprintable, file.read_text("utf-8", "replace"))).strip()
    except OSError:
        return ""
