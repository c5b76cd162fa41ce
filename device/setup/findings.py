"""What `doctor` finds, and how it judges a stream of samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from eprig.analysis.signals.quality import FEWEST_SAMPLES, judge_quality
from eprig.device.rig.channels import Channel
from eprig.device.text.wording import first_few

RATE_TOLERANCE = 0.03  # a few seconds of the PC's clock can tell no better
RAIL = 0.999
SIGNAL_REMEDIES = {
    "gapped": "Check the DAQ's cable, and what else is loading the PC.",
    "clipped": "Lower the amplifier's gain or offset, and look for an open lead.",
    "flat": "Switch the amplifier on, and check the lead, its `input` and its `gain`.",
    "humming": "Check the reference and the shield, and unplug the PC's charger.",
    "noisy": "With no heart connected this is expected. Otherwise check the electrode's contact.",
}


@dataclass(frozen=True)
class Diagnosis:
    subject: str
    verdict: Literal["ok", "warning", "problem"]
    message: str
    remedy: str = ""


def judge_rate(arrivals: Sequence[tuple[float, int]], rate_hz: float) -> Diagnosis:
    """Compare the DAQ's rate with the PC's clock.

    Of (time, samples so far). Samples come late but never early, so the promptest count.
    """
    third = len(arrivals) // 3
    if not third or arrivals[-1][1] == arrivals[0][1]:
        return Diagnosis(
            "rate", "problem", "No samples are coming.", "Check the DAQ and its cable."
        )
    (began_s, first), (ended_s, last) = (
        min(part, key=lambda arrival: arrival[0] - arrival[1] / rate_hz)
        for part in (arrivals[:third], arrivals[-third:])
    )
    true_hz = (last - first) / (ended_s - began_s)
    message = f"{true_hz:.0f} samples a second by the PC's clock, for {rate_hz:g} Hz."
    if abs(true_hz / rate_hz - 1) <= RATE_TOLERANCE:
        return Diagnosis("rate", "ok", message)
    remedy = "Every time would be wrong. Check the DAQ's model and firmware, and the PC's load."
    return Diagnosis("rate", "problem", message, remedy)


def judge_channels(
    channels: Sequence[Channel], values: NDArray[Any], full_scales: Sequence[float], rate_hz: float
) -> Iterator[Diagnosis]:
    """One finding for each kind of fault, so that 128 flat leads make one line."""
    if len(values) < FEWEST_SAMPLES:
        return
    faults: dict[str, list[tuple[str, str | None]]] = {}
    for channel, signal, full_scale in zip(channels, values.T, full_scales, strict=True):
        rails = (-RAIL * full_scale, RAIL * full_scale)
        quality = judge_quality(signal.astype(np.float64), rate_hz, rails_mv=rails)
        resting_sync = channel.role == "sync" and quality.verdict not in ("gapped", "clipped")
        verdict = "good" if resting_sync else quality.verdict
        faults.setdefault(verdict, []).append((channel.name, quality.reason))
    if good := faults.pop("good", []):
        yield Diagnosis("channels", "ok", f"No fault in {len(good)} of {len(channels)}.")
    for fault, found in faults.items():
        names = first_few([name for name, _ in found])
        example = f"in {found[0][0]}, " if len(found) > 1 else ""
        message = f"{fault.capitalize()}: {names} ({example}{found[0][1]})."
        remedy = SIGNAL_REMEDIES[fault]
        yield Diagnosis("channels", "warning" if fault == "noisy" else "problem", message, remedy)
