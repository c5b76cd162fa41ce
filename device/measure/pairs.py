"""What the metrics that compare two channels share."""

from dataclasses import dataclass

from eprig.device.measure.fitness import left_out_doubts, unfit_channels
from eprig.device.measure.result import ChannelResult
from eprig.device.measure.selection import Selection
from eprig.hal.errors import InputError


@dataclass(frozen=True)
class ChannelPair:
    """`reason` says why the two cannot be compared, if they cannot."""

    channels: tuple[ChannelResult, ...]
    reason: str | None
    doubts: tuple[str, ...]


def screened_pair(selection: Selection) -> ChannelPair:
    if len(selection.channels) != 2:
        raise InputError(
            f"This compares two different channels, not {len(selection.channels)}.",
            "Give `--channel A --channel B`.",
        )
    unfit, label = unfit_channels(selection), selection.signals.label
    channels = tuple(
        ChannelResult(name=each.name, number=each.number, reason=unfit.get(each))
        for each in selection.channels
    )
    reason = "; ".join(f"{label(each)} is {why}" for each, why in unfit.items())
    return ChannelPair(channels, reason or None, tuple(left_out_doubts(selection, unfit)))
