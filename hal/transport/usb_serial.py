"""Tells pyusb devices apart by their serial numbers."""

from typing import Any

GET_DESCRIPTOR = (0x80, 6)
STRINGS = 0x300
TIMEOUT_MS = 200


def with_serial(devices: list[Any], wanted: str) -> list[Any]:
    """The devices that have this serial number.

    A device that cannot be asked is an error only if no other has this serial number.
    """
    import usb.util

    found, failure = [], None
    for device in devices:
        try:
            if read_serial(device) == wanted:
                found.append(device)
        except OSError as error:
            failure = error
        finally:
            usb.util.dispose_resources(device)
    if failure and not found:
        raise failure
    return found


def read_serial(device: Any) -> str:
    # Not `device.serial_number`, which reports a lack of permission as "no langid".
    def descriptor(index: int, language: int) -> bytes:
        return bytes(
            device.ctrl_transfer(*GET_DESCRIPTOR, STRINGS + index, language, 254, TIMEOUT_MS)
        )[2:]

    if not device.iSerialNumber:
        return ""
    language = int.from_bytes(descriptor(0, 0)[:2], "little")
    return descriptor(device.iSerialNumber, language).decode("utf-16-le", "replace").strip("\0 ")
