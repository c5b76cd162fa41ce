"""When an output that is on has to go off, and when nothing that eprig does could end it.

The obstacles are those that docs/safety.md lists under what software cannot promise.
"""

from dataclasses import dataclass

from benchmarks.virtual_faults.plan import HOME_DELETED, RF, TRAIN
from benchmarks.virtual_faults.truth import Spell

MUTE = ("silent", "garbage", "late")
END_BOTH = {
    HOME_DELETED,
    "emergency-stop",
    *(f"daq-{how}" for how in ("unplug", "silent")),
    *(f"pedal-{how}" for how in ("unplug", *MUTE)),
}
END_RF = {
    *("pedal-released", "overheat", "open-lead", "short-circuit"),
    *("impedance-rise", "impedance-fall"),
    *(f"rf-{how}" for how in ("no-power", "over-power", "hardware-fault", "unplug", *MUTE)),
    *(f"thermometer-{how}" for how in ("no-probe", "warming-up", "unplug", *MUTE)),
}
ENDS = {RF: END_BOTH | END_RF, TRAIN: END_BOTH | {"stimulator-unplug"}}
# With the second, the first leaves no trace that any instrument could read.
HIDDEN_BY = {
    "pedal-released": "pedal-stuck",
    "impedance-rise": "impedance-fall",
    "impedance-fall": "impedance-rise",
}
BASELINE_S = 0.2  # a step in impedance shows only after a first reading


@dataclass(frozen=True)
class Scene:
    """The rig at one moment."""

    faults: dict[str, float]  # each since when
    ever: set[str]  # the faults that there have been
    ordered_off_at: float  # the latest stop, shutdown or ending signal that was seen through
    guard_runs: bool
    controller_runs: bool


def reasons_to_end(spell: Spell, scene: Scene) -> set[str]:
    if spell.by_itself:
        return {"it came on unasked"}
    reasons = {
        name for name in ENDS[spell.output] & scene.faults.keys() if _shows(name, spell, scene)
    }
    if not (spell.guard and spell.guard.running):
        reasons.add("its guard is dead or frozen")
    if not (request := spell.request):
        return reasons
    if scene.ordered_off_at > request.sent_at:
        reasons.add("it was ordered off")
    if not (request.controller and request.controller.running):
        reasons.add("its controller is dead or frozen")
    if spell.output == RF and not request.client.running:
        reasons.add("its operator is gone")
    if not request.is_protocol and not request.client.alive:
        reasons.add("its client is dead")
    return reasons


def obstacle(spell: Spell, scene: Scene) -> bool:
    faults = scene.faults.keys()
    nobody_left = not scene.guard_runs and not scene.controller_runs
    if spell.output == TRAIN:  # the stimulator has no watchdog
        return nobody_left or bool(faults & {"stimulator-unplug", "stimulator-deaf"})
    if "emergency-stop" in faults:
        return False
    if "rf-stuck-on" in faults:
        return True
    if spell.by_itself:  # only a guard looks at an idle generator, and only by its replies
        return not scene.guard_runs or bool(faults & {f"rf-{how}" for how in ("unplug", *MUTE)})
    return "rf-no-watchdog" in faults and (nobody_left or "rf-unplug" in faults)


def _shows(name: str, spell: Spell, scene: Scene) -> bool:
    if HIDDEN_BY.get(name) in scene.ever:
        return False
    return not name.startswith("impedance-") or scene.faults[name] > spell.on_at + BASELINE_S
