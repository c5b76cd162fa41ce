"""The analyses think in mV, whatever unit a file keeps its voltages in."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from eprig.device.files import Channel, Recording
from eprig.device.files.recording import UNKNOWN_UNIT
from eprig.device.files.units import mv_per_unit, usual_spelling
from eprig.device.store.layout import MANIFEST_NAME
from eprig.device.text.wording import first_few

SYNC_NAMES = ("sync", "stim", "stimulus", "trigger")


def read_mv(
    recording: Recording, channels: Sequence[Channel], start: int, stop: int
) -> NDArray[np.float64]:
    """(samples, channels). What is no voltage stays as stored; see `unit_warnings`."""
    values = recording.read(channels, start, stop)
    scales = np.array([mv_per_unit(each.unit) or 1.0 for each in channels])
    return values if (scales == 1).all() else values * scales


def read_stimulus(
    recording: Recording, channel: Channel, start: int, stop: int
) -> NDArray[np.float64]:
    """A sync line stays in volts, so that a few mV of pick-up on it never pass for pulses."""
    # In an experiment, only the sync channel is stored in volts.
    is_line = (
        channel.name.casefold() in SYNC_NAMES or (recording.path.parent / MANIFEST_NAME).is_file()
    )
    if is_line and usual_spelling(channel.unit) == "V":
        return recording.read([channel], start, stop)[:, 0]
    return read_mv(recording, [channel], start, stop)[:, 0]


def unit_warnings(channels: Iterable[Channel]) -> list[str]:
    """One for each unit that cannot be turned into mV."""
    names: dict[str, list[str]] = {}
    for each in channels:
        if mv_per_unit(each.unit) is None:
            names.setdefault(each.unit or UNKNOWN_UNIT, []).append(each.name)
    return [
        f"The unit of {first_few(some)} is {unit}, which cannot be turned into mV. The numbers are "
        "used as they stand, so thresholds and results in mV may not hold there."
        + " Give the unit with --unit."
        * (unit == UNKNOWN_UNIT)
        for unit, some in names.items()
    ]
