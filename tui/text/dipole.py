"""Sentences about a dipole fit, for its command and the report."""

from collections.abc import Sequence

from eprig.device.measure.metrics.dipole import DipoleMeasurement

CAUTION = (
    "The uncertainty is a 95% radius, taking what the fit leaves over as noise. The torso model "
    "shifts every position further; that mostly cancels between two dipoles fitted the same way."
)


def set_up(result: DipoleMeasurement) -> list[str]:
    """The leads, the torso and the baseline, a sentence each."""
    torso, baseline, channels = result.torso, result.baseline, result.channels
    used = sum(each.reason is None for each in channels)
    averaged = f"; {baseline.averaged} beats averaged" * (baseline.averaged > 1)
    bad = sum(each.bad_fit for each in result.dipoles)
    return [
        f"{used} of {len(channels)} leads, on a torso of radius {torso.radius_mm:.0f} mm and "
        f"height {torso.height_mm:.0f} mm.",
        f"Baseline: {baseline.method} ({baseline.why}){averaged}.",
        f"{bad} of {len(result.dipoles)} samples, from {result.start_s:g} to "
        f"{result.end_s:g} s, have a bad fit.",
    ]


def place(position_mm: Sequence[float], uncertainty_mm: float) -> str:
    return f"({', '.join(f'{each:.1f}' for each in position_mm)}) ± {uncertainty_mm:.1f} mm"
