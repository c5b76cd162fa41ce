"""Which channels are fit to measure."""

import numpy as np

from eprig.analysis.signals.quality import Quality
from eprig.analysis.signals.screening import reasons_to_leave_out, usual_quality, windows
from eprig.device.files.recording import Channel
from eprig.device.measure.selection import GROUP_VALUES, Selection


def unfit_channels(selection: Selection) -> dict[Channel, str]:
    """The channels to leave out, each with its reason.

    A noisy channel stays if the user named it. A gap costs only the results that it touches.
    """
    return unfit_among(qualities(selection), named=selection.named)


def unfit_among(judged: dict[Channel, Quality], *, named: bool) -> dict[Channel, str]:
    """As `unfit_channels`, for channels whose `qualities` were judged a few at a time."""
    reasons = reasons_to_leave_out(list(judged.values()), keep_noisy=named)
    return {channel: why for channel, why in zip(judged, reasons, strict=True) if why}


def left_out_doubts(selection: Selection, unfit: dict[Channel, str]) -> list[str]:
    label = selection.signals.label
    return [f"{label(channel)} is left out as {why}." for channel, why in unfit.items()]


def qualities(selection: Selection) -> dict[Channel, Quality]:
    """Judge each channel by a few windows spread over the span, and read only those."""
    if not selection.samples:
        return {}
    spans = windows(selection.samples, selection.rate_hz)
    seen = sum(stop - start for start, stop in spans)
    at_once = max(GROUP_VALUES // seen, 1)
    judged = {}
    for first in range(0, len(selection.channels), at_once):
        batch = selection.of(selection.channels[first : first + at_once])
        values = np.vstack(
            [batch.during(batch.start + a, batch.start + b).read() for a, b in spans]
        )
        for channel, signal in zip(batch.channels, values.T, strict=True):
            # One with nothing in the windows may have samples between them.
            if seen == selection.samples or not np.isnan(signal).all():
                judged[channel] = usual_quality(signal, selection.rate_hz, gaps_allowed=True)
    return judged
