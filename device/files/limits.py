"""How large a recording may be. Far above real use: they stop a damaged header, not a lab."""

import math

from eprig.hal.errors import InputError

MOST_CHANNELS = 16_384
MOST_SAMPLES = 10**11  # in one channel, gaps included
MOST_VALUES = 10**12  # in all channels
LOWEST_RATE_HZ = 1e-6
HIGHEST_RATE_HZ = 1e9
# For formats that cannot be read in pieces.
MOST_LOADED_BYTES = 4 << 30
MOST_HEADER_BYTES = 16 << 20

_SPLIT = "If the file is sound, save it in smaller parts."


def check_size(file_name: str, *, channels: int, samples: int = 0, rate_hz: float = 1.0) -> None:
    """Refuses a size that a header claims, before anything of that size is made."""
    for count, most, what in (
        (channels, MOST_CHANNELS, "channels"),
        (samples, MOST_SAMPLES, "samples a channel"),
        (channels * samples, MOST_VALUES, "values"),
    ):
        if count > most:
            raise InputError(
                f"{file_name} has {count:,} {what}, and eprig reads at most {most:,}.", _SPLIT
            )
    if math.isnan(rate_hz) or not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        raise InputError(
            f"{file_name} has a rate of {rate_hz:g} Hz, and eprig reads "
            f"{LOWEST_RATE_HZ:g} to {HIGHEST_RATE_HZ:g} Hz.",
            "Check the rate or the times that it states.",
        )


def check_claim(file_name: str, claimed_bytes: int, held_bytes: int) -> None:
    if claimed_bytes > held_bytes:
        raise InputError(
            f"{file_name} claims {claimed_bytes:,} bytes and holds {held_bytes:,}: "
            "it is cut short or damaged.",
            "Copy or export it again.",
        )


def check_loadable(file_name: str, size_bytes: int, most_bytes: int = MOST_LOADED_BYTES) -> None:
    """Refuses something that is too large to be read whole."""
    if size_bytes > most_bytes:
        raise InputError(
            f"{file_name} would take {size_bytes >> 20:,} MB of memory, and eprig loads at most "
            f"{most_bytes >> 20:,} MB of such a file.",
            "Save it in smaller parts, or as WFDB or EDF, which are read in pieces.",
        )
