"""What both measures of repolarisation return, and the checks that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eprig.analysis.beats.timing import cycles_ms, is_steady, known
from eprig.analysis.beats.waves import Run
from eprig.analysis.signals.checks import AnalysisError, Floats, Indices, require_positive

FIBRILLATING = "the rhythm is fast and irregular, as in fibrillation or noise"
CUT_SHORT = "the signal ends or has a gap before the beat recovers"
NOISY = "the recovery is lost in noise"

WORK_HZ = 2000.0
ARTEFACT_S = (0.001, 0.004)  # ignored before and after a stimulus begins

_LEAST_RATE_HZ = 400.0
_FAST_CYCLE_MS = 330.0  # human fibrillation, the slowest, is faster than this


@dataclass(frozen=True)
class RecoveryBeat:
    """`time_s` is the activation, and recovery comes `duration_ms` later."""

    time_s: float
    duration_ms: float | None = None
    cycle_ms: float | None = None  # since the beat before
    reason: str | None = None


@dataclass(frozen=True)
class RecoveryBeats:
    """`reason` says why there is no beat."""

    beats: tuple[RecoveryBeat, ...]
    reason: str | None
    polarity: str | None = None  # of action potentials
    fall_per_ms: float | None = None  # of a unipolar lead: its usual steepest fall


def require_rate(rate_hz: float) -> None:
    require_positive(rate_hz=rate_hz)
    if rate_hz < _LEAST_RATE_HZ:
        raise AnalysisError(
            f"timing an activation needs {_LEAST_RATE_HZ:g} samples a second, not {rate_hz:g}"
        )


def stimuli_in(run: Run, stimuli_s: Floats) -> Indices:
    """The working samples at which the stimuli of a run begin."""
    places = np.round((stimuli_s - run.start_s) * run.rate_hz).astype(np.intp)
    return places[(places >= 0) & (places < run.samples.size)]


def with_cycles(beats: Sequence[RecoveryBeat]) -> list[RecoveryBeat]:
    """Add each beat's cycle, and take the durations from fibrillation."""
    cycles = cycles_ms([each.time_s for each in beats])
    found = []
    for index, (beat, steady) in enumerate(zip(beats, is_steady(cycles), strict=True)):
        nearby = cycles[max(index - 2, 1) : index + 4]
        if not steady and np.median(nearby) < _FAST_CYCLE_MS:
            found.append(RecoveryBeat(beat.time_s, reason=FIBRILLATING))
        else:
            found.append(replace(beat, cycle_ms=known(cycles[index])))
    return found
