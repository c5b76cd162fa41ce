"""The time and peak memory of `eprig export`, on 128 channels at 2 kHz."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.costs import run_eprig
from benchmarks.figures import Figure, show
from benchmarks.signals import write_records

CHANNELS, RATE_HZ = 128, 2000
FORMATS = ("edf", "bdf", "wfdb", "mat", "csv")


def measure(folder, seconds, formats):
    (header,) = write_records(folder, CHANNELS, RATE_HZ, [seconds])
    for name in formats:
        with tempfile.TemporaryDirectory() as out:
            run = run_eprig("export", header, "--format", name, "--out", out)
        note = f"{run.wall_s:.1f} s, CPU {run.cpu_s:.1f}"
        yield Figure(f"Export of {seconds} s as {name}: memory", run.peak_mb, "MB", note=note)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    asked = parser.parse_args()
    if asked.seconds < 1:
        parser.error("give 1 second or more")
    with tempfile.TemporaryDirectory() as name:
        return show(measure(Path(name), asked.seconds, asked.formats))


if __name__ == "__main__":
    sys.exit(main())
