"""Cancelling a ventricular far field, for the metrics that take a reference."""

from collections.abc import Iterator
from dataclasses import dataclass

from eprig.analysis.activations.cancelling import cancel_ventricular
from eprig.analysis.signals.checks import Floats
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import Method
from eprig.device.measure.fitness import qualities
from eprig.device.measure.selection import PIECE_VALUES, Selection
from eprig.hal.errors import InputError

CONTEXT_S = 10.0  # the cancelling filter has learnt a signal by then
IS_REFERENCE = "it is the ventricular reference"


@dataclass(frozen=True)
class ReferenceChannel:
    name: str
    number: int


def reference_of(selection: Selection, name: str | None, method: Method | None) -> Channel | None:
    if name is None:
        if method:
            raise InputError("`--cancelling` needs a ventricular channel.", "Give `--reference C`.")
        return None
    reference = selection.signals.channel(name)
    if selection.channels == (reference,):
        raise InputError(
            f"{reference.name} cannot be its own reference.", "Choose an atrial `--channel`."
        )
    return reference


def reference_doubts(reference: Selection) -> list[str]:
    return [
        f"The reference {channel.name} is {quality.verdict} ({quality.reason}), "
        "so cancelling may be poor."
        for channel, quality in qualities(reference).items()
        if quality.verdict != "good"
    ]


def each_channel(
    selection: Selection, reference: Channel | None, method: Method | None
) -> Iterator[tuple[Channel, Floats]]:
    """Each channel with its signal in mV, less the far field of any reference."""
    if reference is None:
        yield from selection.each_channel()
        return
    for channels, signals in cancelled(selection, reference, method):
        yield from zip(channels, signals.T.copy(), strict=True)


def cancelled(
    selection: Selection, reference: Channel | None, method: Method | None
) -> Iterator[tuple[tuple[Channel, ...], Floats]]:
    """A few channels at a time, which keeps the work arrays small, without the far field."""
    ventricular = selection.of([reference]).read()[:, 0] if reference else None
    at_once = max(PIECE_VALUES // max(selection.samples, 1), 1)
    for batch in selection.batches():
        values = batch.read()
        for first in range(0, len(batch.channels), at_once):
            signals = values[:, first : first + at_once]
            if ventricular is not None:
                signals = cancel_ventricular(
                    signals, ventricular, batch.rate_hz, method=method or "robust"
                )
            yield batch.channels[first : first + at_once], signals
            batch.progress(min((first + at_once) / len(batch.channels), 1))
