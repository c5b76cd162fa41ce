"""How a driver's instrument looks on the USB bus, for `eprig init` and the udev rules."""

from dataclasses import dataclass


@dataclass(frozen=True)
class UsbSign:
    """A driver class lists these in `usb_signs`. It is optional."""

    usb_id: str  # "vendor:product" in lower-case hex, or the vendor alone
    serial_port: bool = False  # it appears as one; otherwise it is reached through libusb
    shared: bool = False  # other products have this id too
    lines: tuple[str, ...] = ()  # further TOML for its table, with ? for what only the lab knows
