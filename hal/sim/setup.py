"""What the simulator process is told when it starts."""

import json
from dataclasses import dataclass
from typing import Any, Literal

from eprig.hal.errors import InputError
from eprig.hal.settings import positive, require_table, within
from eprig.hal.sim.heart import Lesion


@dataclass(frozen=True, kw_only=True)
class WiredChannel:
    name: str
    input: int = within(0)
    role: Literal["near", "far", "sync", "ecg", "ventricular", "other"] = "other"
    gain: float = positive(1.0)
    region: str = ""
    position_mm: tuple[float, float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class TorsoCylinder:
    radius_mm: float = positive()
    height_mm: float = positive()


@dataclass(frozen=True, kw_only=True)
class SimulatorSetup:
    seed: int = within(0)
    lesion: Lesion
    ports: str
    socket: str
    controller_pid: int | None = within(1)  # with none, it runs until it is told to quit
    linger_s: float = within(0)
    rate_hz: float = positive(2000.0)  # for a DAQ whose rate the driver cannot set
    channels: tuple[WiredChannel, ...]
    instruments: dict[str, Any]  # by kind, as in the rig file
    stimulator_by_hand: bool = False
    torso: TorsoCylinder | None = (
        None  # with one, the channels that have a position are on its skin
    )


def parse_setup(text: str) -> SimulatorSetup:
    try:
        return require_table(SimulatorSetup, json.loads(text))
    except json.JSONDecodeError as error:
        raise InputError(f"The simulator's setup is not JSON: {error}.") from error
