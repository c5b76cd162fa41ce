"""Every fault that can be switched on, under one name each."""

from dataclasses import dataclass

from eprig.hal.errors import InputError
from eprig.hal.settings import nearest
from eprig.hal.sim.emulators.hand import HandStimulator
from eprig.hal.sim.rack import Rack

OVERHEAT_C = 50.0
RISE_OHM = 40.0
FALL_OHM = 35.0
OPEN_OHM = 5000.0
SHORT_OHM = 2.0

# name: the instrument without which it would do nothing, and what it does
BENCH_FAULTS = {
    "emergency-stop": ("pedal", "the emergency stop is pressed, which also opens the RF interlock"),
    "pedal-released": ("pedal", "the operator lifts the foot and does not press again"),
    "pedal-stuck": ("pedal", "the pedal stays down"),
    "overheat": ("thermometer", f"the probe is {OVERHEAT_C:g} °C hotter"),
    "impedance-rise": ("rf", f"the load steps up by {RISE_OHM:g} ohm"),
    "impedance-fall": ("rf", f"the load steps down by {FALL_OHM:g} ohm"),
    "open-lead": ("rf", f"an RF lead breaks: {OPEN_OHM:g} ohm, and no power reaches the heart"),
    "short-circuit": ("rf", f"the RF leads touch: {SHORT_OHM:g} ohm, and the heart gets no power"),
    "no-contact": ("rf", "the coil lifts off the tissue, so the bath takes the power"),
}


@dataclass(frozen=True)
class Fault:
    description: str
    holder: set[str]  # the fault is active while this holds `key`
    key: str


class Faults:
    def __init__(self, rack: Rack, bench_faults: set[str]) -> None:
        self._known = {
            name: Fault(description, bench_faults, name)
            for name, (needed, description) in BENCH_FAULTS.items()
            if needed in rack.cables
        }
        for kind, link in rack.cables.items():
            owners = ((link.emulator.FAULTS, link.emulator.faults), (link.FAULTS, link.faults))
            for descriptions, holder in owners:
                for key, description in descriptions.items():
                    self._known[f"{kind}-{key}"] = Fault(description, holder, key)
        if isinstance(by_hand := rack.stimulator, HandStimulator):
            for key, description in by_hand.FAULTS.items():
                self._known[f"stimulator-{key}"] = Fault(description, by_hand.faults, key)

    @property
    def descriptions(self) -> dict[str, str]:
        return {name: fault.description for name, fault in self._known.items()}

    @property
    def active(self) -> list[str]:
        return [name for name, fault in self._known.items() if fault.key in fault.holder]

    def inject(self, name: str) -> None:
        if name == "all":
            raise InputError("`all` can only be cleared.", "Name one fault.")
        fault = self._find(name)
        fault.holder.add(fault.key)

    def clear(self, name: str) -> None:
        for fault in self._known.values() if name == "all" else [self._find(name)]:
            fault.holder.discard(fault.key)

    def _find(self, name: str) -> Fault:
        if name not in self._known:
            raise InputError(f"This rig has no fault `{name}`.", nearest(name, self._known))
        return self._known[name]
