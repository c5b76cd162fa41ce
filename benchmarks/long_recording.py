"""The memory and time of `eprig analyze df` on an hour of 128 channels at 2 kHz.

The record takes 1.8 GB in the temporary folder while this runs.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from benchmarks.costs import run_eprig
from benchmarks.figures import Figure, show
from benchmarks.signals import write_records

CHANNELS, RATE_HZ = 128, 2000
MOST_MB, MOST_RATIO = 400, 11


def measure(folder, minutes):
    length_s, table = 60 * minutes, folder / "rows.csv"
    tenth, whole = write_records(folder, CHANNELS, RATE_HZ, [length_s // 10, length_s])
    short, long = (run_eprig("analyze", "df", header) for header in (tenth, whole))
    yield Figure(f"DF of {minutes} min of {CHANNELS} channels: memory", long.peak_mb, "MB", MOST_MB)
    note = f"{long.cpu_s:.1f} s and {short.cpu_s:.1f} s"
    yield Figure("  CPU time over a tenth's", long.cpu_s / short.cpu_s, "", MOST_RATIO, note=note)
    both = run_eprig("analyze", "df", whole, "--json", "--csv", table)
    channels = json.loads(both.output)["channels"]
    assert [len(each["df_hz"]) for each in channels] == [length_s // 2] * CHANNELS
    assert all(6 < each["median_hz"] < 8 for each in channels)
    assert table.read_text().count("\n") == 1 + CHANNELS * length_s // 2
    yield Figure("  memory with --json and --csv", both.peak_mb, "MB", MOST_MB)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    minutes = parser.parse_args().minutes
    if minutes < 1:
        parser.error("give 1 minute or more")
    with tempfile.TemporaryDirectory() as name:
        return show(measure(Path(name), minutes))


if __name__ == "__main__":
    sys.exit(main())
