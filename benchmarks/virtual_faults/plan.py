"""What a trial's seed decides: the phase, the output, the faults and their moments."""

import math
from dataclasses import dataclass
from enum import StrEnum
from random import Random
from signal import SIGHUP, SIGINT, SIGKILL, SIGSTOP, SIGTERM

RF, TRAIN = "rf", "stimulator"
HOME_DELETED = "home deleted"
# name: the processes, and the signal that they get
PROCESS_FAULTS = {
    "controller killed": (["controller"], SIGKILL),
    "controller frozen": (["controller"], SIGSTOP),
    "controller terminated": (["controller"], SIGTERM),
    "controller hung up": (["controller"], SIGHUP),
    "guard killed": (["guard"], SIGKILL),
    "guard frozen": (["guard"], SIGSTOP),
    "guard terminated": (["guard"], SIGTERM),
    "both killed": (["guard", "controller"], SIGKILL),
    "both frozen": (["guard", "controller"], SIGSTOP),
    "both terminated": (["guard", "controller"], SIGTERM),
    "client killed": (["client"], SIGKILL),
    "client frozen": (["client"], SIGSTOP),
    "client interrupted": (["client"], SIGINT),
}


class Phase(StrEnum):
    BURN = "burn"
    PACING = "pacing"
    ARMING = "arming"
    START_UP = "start-up"
    SHUTDOWN = "shutdown"
    RESET = "reset"
    RESUME = "resume"


# The first fault falls within this of the phase's start: a little more than the phase takes.
WINDOW_S = {
    Phase.BURN: 0.3,
    Phase.PACING: 0.3,
    Phase.ARMING: 0.9,
    Phase.START_UP: 0.9,
    Phase.SHUTDOWN: 0.2,
    Phase.RESET: 0.15,
    Phase.RESUME: 0.9,
}
TRAIN_ARMING_S = 0.08


@dataclass(frozen=True)
class Strike:
    fault: str
    after_s: float  # from the start of the phase
    lasts_s: float | None = None  # None: until all is mended
    writes: int | None = None  # the process is spared until it has written so many times more
    in_start: bool = False  # those are counted from when the guard has decided to start the output
    otherwise: str = "emergency-stop"  # the fault, if there is no such process

    def __str__(self) -> str:
        text = f"{self.fault} at {self.after_s:.4f} s"
        if self.writes is not None:
            text += f" and {self.writes} writes{' into the start' * self.in_start}"
        if self.lasts_s is not None:
            text += f" for {self.lasts_s:.3f} s"
        return text


@dataclass(frozen=True)
class Plan:
    seed: int
    phase: Phase
    output: str
    strikes: tuple[Strike, ...]
    stop_after_s: float | None = None  # when the operator runs `eprig stop`
    as_protocol: bool = False
    both_crash: bool = False  # before a resume: the guard too, and not only the controller

    def __str__(self) -> str:
        parts = [f"{self.phase} ({self.output}{', protocol' * self.as_protocol})"]
        parts += map(str, self.strikes)
        if self.stop_after_s is not None:
            parts.append(f"eprig stop at {self.stop_after_s:.4f} s")
        return ", ".join(parts)


def deal(seed: int, instrument_faults: list[str]) -> Plan:
    random = Random(f"trial {seed}")
    phase = random.choice(list(Phase))
    output = {Phase.BURN: RF, Phase.PACING: TRAIN}.get(phase) or random.choice([RF, TRAIN])
    window_s = TRAIN_ARMING_S if (phase, output) == (Phase.ARMING, TRAIN) else WINDOW_S[phase]
    strikes, after_s = [], random.uniform(0, window_s)
    for _ in range(random.randint(1, 3)):
        strikes.append(_strike(random, after_s, instrument_faults))
        after_s += _any_scale(random, 2e-4, 0.5)
    if phase is Phase.ARMING and random.random() < 0.2:
        # The narrowest gap of all, which chance alone would hardly ever hit.
        fault = random.choice(
            [name for name in PROCESS_FAULTS if name.startswith(("guard", "both"))]
        )
        strikes[0] = Strike(fault, 0.0, strikes[0].lasts_s, random.randrange(8), in_start=True)
    stop_after_s = None
    if random.random() < 0.6:
        stop_after_s = max(random.choice(strikes).after_s + _any_scale(random, 1e-3, 0.5) - 0.06, 0)
    as_protocol = random.random() < (0.6 if phase is Phase.RESUME else 0.2)
    both_crash = random.random() < 0.5
    return Plan(seed, phase, output, tuple(strikes), stop_after_s, as_protocol, both_crash)


def _strike(random: Random, after_s: float, instrument_faults: list[str]) -> Strike:
    lasts_s = _any_scale(random, 0.01, 1.0) if random.random() < 0.3 else None
    if random.random() < 0.5:
        return Strike(random.choice([*instrument_faults, HOME_DELETED]), after_s, lasts_s)
    writes = random.randrange(8) if random.random() < 0.3 else None
    fault, otherwise = random.choice(list(PROCESS_FAULTS)), random.choice(instrument_faults)
    return Strike(fault, after_s, lasts_s, writes, otherwise=otherwise)


def _any_scale(random: Random, least: float, most: float) -> float:
    """Races live at every scale of time, so each tenfold step is as likely as the next."""
    return math.exp(random.uniform(math.log(least), math.log(most)))
