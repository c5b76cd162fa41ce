"""`make faults`: seeded trials of one to three faults, on whole rigs in simulated time."""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # read when NumPy loads

from benchmarks.figures import Figure, load, show
from benchmarks.virtual_faults.oracle import PATIENCE_S, Kind
from benchmarks.virtual_faults.plan import Phase
from benchmarks.virtual_faults.trial import Outcome, run_trial

TRIALS = 10_000
MOST_MINUTES = 15
SEEDS_SHOWN = 8
IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="make faults ARGS=...", description=__doc__)
    parser.add_argument("--trials", type=int, default=TRIALS, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="that of the first trial")
    parser.add_argument("--jobs", type=int, help="processes (default: one a core)")
    parser.add_argument("--replay", type=int, metavar="SEED", help="tell one trial's story")
    options = parser.parse_args(argv)
    if options.replay is not None:
        return _replay(options.replay)
    jobs = len(os.sched_getaffinity(0)) if options.jobs is None else options.jobs
    if min(jobs, options.trials) < 1 or options.seed < 0:
        parser.error("--jobs and --trials must be 1 or more, and --seed 0 or more")
    began_at, load_before = time.monotonic(), load()
    seeds = range(options.seed, options.seed + options.trials)
    outcomes = list(_run_all(seeds, jobs))
    minutes = (time.monotonic() - began_at) / 60
    print(*_by_phase(outcomes), *_failures(outcomes), sep="\n")
    method = f"Seeds {seeds[0]} to {seeds[-1]}, {jobs} processes, from {load_before}."
    return show([method, *_totals(outcomes, minutes)])


def _run_all(seeds: range, jobs: int) -> Iterator[Outcome]:
    if jobs == 1:
        yield from map(_run_one, seeds)
        return
    with multiprocessing.Pool(jobs) as pool:
        for done, outcome in enumerate(pool.imap(_run_one, seeds, chunksize=10), 1):
            if done % 1000 == 0:
                print(f"{done} trials", file=sys.stderr)
            yield outcome


def _run_one(seed: int) -> Outcome:
    with tempfile.TemporaryDirectory(prefix="eprig-trial-", dir=IN_MEMORY) as folder:
        try:
            return replace(run_trial(seed, Path(folder)), story=())
        except Exception as error:
            error.add_note(f"In the trial of seed {seed}.")
            raise


def _replay(seed: int) -> int:
    folder = Path(tempfile.mkdtemp(prefix="eprig-trial-", dir=IN_MEMORY))
    outcome = run_trial(seed, folder)
    print(f"Seed {seed}: {outcome.plan}")
    for at_s, text in outcome.story:
        print(f"{at_s:10.4f}  {text}")
    print(f"{len(outcome.failures)} failures. Its logs and data are in {folder}")
    return int(bool(outcome.failures))


def _by_phase(outcomes: Sequence[Outcome]) -> Iterator[str]:
    def row(name: str, cells: Sequence[object]) -> str:
        return f"{name:<10}" + "".join(f"{cell:>13}" for cell in cells)

    yield row("", ["trials", "faults", "output on", "said off", *Kind])
    for phase in (*Phase, "all"):
        chosen = [each for each in outcomes if phase in (each.plan.phase, "all")]
        counts = [len(chosen), sum(len(each.struck) for each in chosen)]
        counts += [sum(each.was_on for each in chosen), sum(each.claims for each in chosen)]
        yield row(phase, [*counts, *(_count(chosen, kind) for kind in Kind)])


def _count(outcomes: Sequence[Outcome], kind: Kind) -> int:
    return sum(any(failure.kind is kind for failure in each.failures) for each in outcomes)


def _failures(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """The trials with the fewest faults come first, since they are the easiest to follow."""
    seeds = defaultdict(list)
    for outcome in sorted(outcomes, key=lambda each: len(each.struck)):
        for failure in outcome.failures:
            seeds[failure].append(outcome.plan.seed)
    for failure, found in seeds.items():
        shown = " ".join(map(str, found[:SEEDS_SHOWN]))
        yield f"FAILED {len(found)} times, {failure.kind}: {failure.text} (--replay {shown})"


def _totals(outcomes: Sequence[Outcome], minutes: float) -> Iterator[Figure]:
    sizes = Counter(len(each.struck) for each in outcomes)
    note = ", ".join(f"{sizes[size]} with {size}" for size in sorted(sizes))
    yield Figure("Trials", len(outcomes), note=f"by faults that struck: {note}")
    for kind in Kind:
        yield Figure(f"Trials that failed: {kind}", _count(outcomes, kind), most=0)
    slowest_s = max(each.slowest_s for each in outcomes)
    yield Figure("Longest time on once it had to end", slowest_s, "s", PATIENCE_S)
    yield Figure("Simulated time", sum(each.simulated_s for each in outcomes) / 60, "min")
    yield Figure("Real time", minutes, "min", MOST_MINUTES if len(outcomes) == TRIALS else None)


if __name__ == "__main__":
    sys.exit(main())
