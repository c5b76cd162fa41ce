"""The times to off that have a target."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from random import Random

from benchmarks.faults.catalogue import BURN, TRAIN, Activity, Case, case_named
from benchmarks.faults.trial import Outcome, Pace
from benchmarks.figures import Figure, tail_ms

PACE = Pace(latest_fault_s=0.15, quiet_s=0.0, awaits_sync=False)
# It also ends if this process is killed.
BUSY_LOOP = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(100000))"


@dataclass(frozen=True)
class Target:
    fault: str
    limit_ms: float
    share: float = 1.0  # of the trials; less where each needs a new controller, or is a variant
    activity: Activity = BURN
    whole_command: bool = False

    @property
    def case(self) -> Case:
        return case_named(self.fault, self.activity)


TARGETS = [
    Target("stop at the guard", 25),
    Target("stop at the controller", 25, 0.3),
    Target("overheat", 100),
    Target("impedance-rise", 100, 0.3),
    Target("controller killed", 250, 0.1),
    Target("controller frozen", 250),
    Target("guard killed", 600),
    Target("guard frozen", 600),
    Target("eprig stop", 150, whole_command=True),
    Target("controller frozen, eprig stop", 150, 0.1, whole_command=True),
    Target("controller killed, eprig stop", 150, 0.05, whole_command=True),
    # Nothing but the command can end these two.
    Target("both frozen, eprig stop", 150, 0.1, TRAIN),
    Target("both killed, eprig stop", 150, 0.05, TRAIN),
]


def plan(trials: int, seed: int) -> list[tuple[int, Case]]:
    """Shuffled, so that a passing load falls on every target alike."""
    cases = [each.case for each in TARGETS for _ in range(max(round(trials * each.share), 1))]
    Random(seed).shuffle(cases)
    return list(enumerate(cases))


@contextmanager
def busy_loops(count: int) -> Iterator[None]:
    with ExitStack() as endings:
        for _ in range(count):
            # Linux shares the CPU among sessions first, so in ours they would count for less.
            loop = subprocess.Popen([sys.executable, "-c", BUSY_LOOP], start_new_session=True)
            endings.enter_context(loop)
            endings.callback(loop.kill)
        yield


def beside_targets(outcomes: Sequence[Outcome]) -> Iterator[Figure]:
    for target in TARGETS:
        group = [o for o in outcomes if o.case == target.case]
        found = [o.command_s if target.whole_command else o.off_s for o in group]
        until = "its exit" if target.whole_command else f"{target.activity} off"
        times_s = [each for each in found if each is not None]
        yield tail_ms(f"{target.fault}, to {until}", times_s, target.limit_ms)
