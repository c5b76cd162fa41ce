"""What can be asked of hand-operated instruments, and what their operator must be told."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median

from eprig.device.protocol.step import Needs, Step
from eprig.device.rig.rig_file import RigFile
from eprig.hal.errors import InputError
from eprig.hal.instruments import Train

RF_LACKS = (
    "The generator is hand-operated: eprig enforces only time and temperature, by opening its "
    "relay. Power, energy and impedance are unknown, so nothing trips on them or on a generator "
    "fault, and no watchdog ends RF if the PC freezes. Set the generator's own timer and cut-offs."
)
STIMULATOR_LACKS = (
    "The stimulator is hand-operated: no stop, trip or limit of eprig's ends its pulses. The sync "
    "channel verifies their rate and number, but not their current or width."
)
PACED_BY_HAND = ("pace", "burst", "ablate_and_check")
FEWEST_PULSES = 3
RATE_TOLERANCE = 0.05
LEAST_SHARE = 0.9  # of the pulses asked for


def lacks(rig: RigFile, needs: Needs) -> list[str]:
    both = (
        (RF_LACKS, rig.rf_by_hand and needs.burns),
        (STIMULATOR_LACKS, rig.stimulator_by_hand and needs.trains),
    )
    return [text for text, applies in both if applies]


def objections(rig: RigFile, step: Step, needs: Needs) -> Iterator[InputError]:
    if not rig.stimulator_by_hand or not needs.trains:
        return
    if step.do not in PACED_BY_HAND:
        yield InputError(
            f"A hand-operated stimulator cannot do `{step.do}`, only steady trains.",
            f"Use one of {', '.join(PACED_BY_HAND)}.",
        )
    elif any(len(train.onsets_ms) < FEWEST_PULSES for train in needs.trains):
        yield InputError(f"A train paced by hand needs at least {FEWEST_PULSES} pulses.")


def cycle_ms(train: Train) -> float:
    return train.onsets_ms[1] - train.onsets_ms[0]


def typical_cycle_ms(onsets_ms: Sequence[float]) -> float:
    return median(later - earlier for earlier, later in pairwise(onsets_ms))


def departure(train: Train, onsets_ms: Sequence[float], *, gaps: bool) -> str | None:
    """How the pulses seen differ from those asked for. `gaps` in the samples may hide some."""
    asked, wanted_ms = len(train.onsets_ms), cycle_ms(train)
    cycles = [later - earlier for earlier, later in pairwise(onsets_ms)]
    if cycles and abs(median(cycles) / wanted_ms - 1) > RATE_TOLERANCE:
        seen_hz, wanted_hz = 1000 / median(cycles), 1000 / wanted_ms
        return f"The sync channel shows {seen_hz:.3g} Hz where {wanted_hz:.3g} Hz was asked for."
    if not cycles or (not gaps and len(onsets_ms) < LEAST_SHARE * asked):
        return f"The sync channel shows {len(onsets_ms)} of the {asked} pulses asked for."
    uneven = sum(abs(cycle / wanted_ms - 1) > 2 * RATE_TOLERANCE for cycle in cycles)
    if uneven and not gaps:
        return f"The sync channel shows an unsteady rate in {uneven} of {len(cycles)} cycles."
    return None
