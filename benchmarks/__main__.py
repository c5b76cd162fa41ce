"""Runs the benchmarks one after another, and prints each figure beside its target."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.figures import MISSED, NOT_MEASURED, load


class Part(NamedTuple):
    command: str  # a module of this package, with any options that it always takes
    reduced: str = ""  # the options of the default run; without them it has its full size


PARTS = {
    "live": Part("live", "--seconds 15 --beats 100 --runs 12"),
    "soak": Part("soak", "--minutes 3"),  # any less, and one passing peak can read as growth
    "recording": Part("recording", "--seconds 8"),
    "overload": Part("overload", "--seconds 8"),
    "analyses": Part("analyses"),
    "lesion-study": Part("lesion_study", "--seeds 1"),
    "faults": Part("faults", "--trials 30"),
    "latency": Part("faults --latency", "--trials 5"),
    "console": Part("console", "--seconds 8"),
    "frames": Part("console --frames 50000", "--frames 2000"),
    "delay": Part("delay", "--seeds 20"),
    "spectra": Part("spectra"),
    "bicoherence": Part("bicoherence"),
    "detection": Part("detection", "--records 100"),
    "rhythm": Part("rhythm"),
    "calibration": Part("calibration", "--hearts 4"),
    "species": Part("species", "--seeds 5"),
    "dipole": Part("dipole", "--cases 2000"),
    "guidance": Part("guidance", "--cases 20"),
    "guidance-latency": Part("guidance --live"),
    "long-recording": Part("long_recording", "--minutes 3"),
    "export": Part("export", "--seconds 12"),
}


def run(name: str, *, full: bool) -> tuple[bool, list[str]]:
    """Whether it passed, and its lines that need attention. A process each keeps memory apart."""
    part = PARTS[name]
    reduced = "" if full else part.reduced
    words = f"benchmarks.{part.command} {reduced}".split()
    size = "reduced" if reduced else "full size"
    print(f"\n== {name}, {size}: python -m {' '.join(words)}", flush=True)
    began_s, noted = time.monotonic(), []
    with subprocess.Popen(
        [sys.executable, "-u", "-m", *words],
        cwd=Path(__file__).parents[1],
        env={"OMP_NUM_THREADS": "1"} | os.environ,
        stdout=subprocess.PIPE,
        text=True,
    ) as child:
        for line in child.stdout:
            print(line, end="", flush=True)
            if MISSED in line or NOT_MEASURED in line:
                noted.append(line.rstrip())
    print(f"# It took {time.monotonic() - began_s:.0f} s.")
    if child.returncode and not any(MISSED in line for line in noted):
        noted.append(f"FAILED with status {child.returncode}")
    return not child.returncode, noted


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--full", action="store_true", help="the full sizes: about 95 minutes")
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, default=PARTS, metavar="NAME", help=", ".join(PARTS)
    )
    asked = parser.parse_args(argv)
    print(f"Starting at {load()}. Times mean little unless the machine is otherwise idle.")
    results = {name: run(name, full=asked.full) for name in asked.only}
    passed = sum(met for met, _ in results.values())
    print(f"\n== {passed} of {len(results)} benchmarks missed no target")
    for name, (_, noted) in results.items():
        if noted:
            print(f"{name}:", *noted, sep="\n")
    return int(passed < len(results))


if __name__ == "__main__":
    sys.exit(main())
