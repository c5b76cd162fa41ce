"""`python -m benchmarks.faults`: the fault campaign, or with `--latency` the timed targets."""

import argparse
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from benchmarks.faults import latency, report
from benchmarks.faults.campaign import run_trials
from benchmarks.faults.catalogue import deal
from benchmarks.faults.trial import Pace
from benchmarks.figures import load, show


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--trials", type=int, help="default: 500, or 100 for each latency")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rigs", type=int, help="side by side (default: 3, or 1 for latency)")
    parser.add_argument("--busy", type=int, default=0, help="busy loops to run meanwhile")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--replay", type=int, nargs="+", metavar="N", help="only these trials")
    mode.add_argument("--latency", action="store_true", help="time the targets instead")
    options = parser.parse_args(argv)
    if options.rigs is None:
        options.rigs = 1 if options.latency else 3  # three alone keep two cores busy
    if options.rigs < 1 or (options.trials is not None and options.trials < 1):
        parser.error("--rigs and --trials must be 1 or more")
    if options.latency:
        trials, pace = latency.plan(options.trials or 100, options.seed), latency.PACE
    else:
        numbers = options.replay or range(options.trials or 500)
        trials, pace = [(number, deal(options.seed, number)) for number in numbers], Pace()
    folder = Path(tempfile.mkdtemp(prefix="eprig-faults-"))
    began_at, load_before = time.monotonic(), load()
    with latency.busy_loops(options.busy):
        outcomes = run_trials(trials, options.seed, options.rigs, pace, folder)
    with suppress(OSError):
        folder.rmdir()  # unless it holds a failure's files
    if not options.latency:
        print(report.by_fault(outcomes))
    for outcome in (each for each in outcomes if each.failures):
        replay = "" if options.latency else f" (--seed {options.seed} --replay {outcome.number})"
        print(f"FAILED: {outcome.case.fault.name}{replay}: {'; '.join(outcome.failures)}")
    method = (
        f"Seed {options.seed}, {options.rigs} rigs, {options.busy} busy loops, "
        f"{time.monotonic() - began_at:.0f} s, from {load_before}."
    )
    times = latency.beside_targets(outcomes) if options.latency else ()
    return show([method, *times, *report.totals(outcomes)])


if __name__ == "__main__":
    sys.exit(main())
