"""The memory and time of `eprig analyze df` on an hour of 128 channels at 2 kHz.

The record takes 1.8 GB in the temporary folder while this runs. Linux and macOS only.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.analysis.made import beats, interference, irregular

CHANNELS, RATE_HZ, BLOCK_S, COUNTS_PER_MV = 128, 2000, 6, 2000
MOST_MB, MOST_RATIO = 400, 11


class Cost(NamedTuple):
    peak_mb: float
    wall_s: float
    cpu_s: float


def write_records(folder, lengths_s):
    """One file of samples, a block of fibrillation repeated, under a header for each length."""
    counts = np.empty((BLOCK_S * RATE_HZ, CHANNELS), "<i2")
    for seed in range(CHANNELS):
        signal = beats(irregular(7, BLOCK_S, 0.15, seed), BLOCK_S, RATE_HZ)
        counts[:, seed] = COUNTS_PER_MV * (signal + interference(BLOCK_S, RATE_HZ, seed=seed))
    with (folder / "long.dat").open("wb") as file:
        for _ in range(0, max(lengths_s), BLOCK_S):
            file.write(counts.tobytes())
    signals = [f"long.dat 16 {COUNTS_PER_MV}/mV 16 0 0 0 0 e{n}" for n in range(CHANNELS)]
    headers = [folder / f"s{length_s}.hea" for length_s in lengths_s]
    for header, length_s in zip(headers, lengths_s, strict=True):
        first = f"{header.stem} {CHANNELS} {RATE_HZ} {length_s * RATE_HZ}"
        header.write_text("\n".join([first, *signals, ""]))
    return headers


def run(output, *words):
    began = time.perf_counter()
    with output.open("w") as file:
        command = [Path(sys.executable).with_name("eprig"), *words]
        child = subprocess.Popen(command, stdout=file)
        _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"eprig ended with status {child.returncode}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(peak_bytes / 1e6, time.perf_counter() - began, usage.ru_utime + usage.ru_stime)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    length_s = 60 * parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        output, table = folder / "output", folder / "rows.csv"
        tenth, whole = write_records(folder, [length_s // 10, length_s])
        short = run(output, "analyze", "df", tenth)
        long = run(output, "analyze", "df", whole)
        both = run(output, "analyze", "df", whole, "--json", "--csv", table)
        channels = json.loads(output.read_text())["channels"]
        assert [len(each["df_hz"]) for each in channels] == [length_s // 2] * CHANNELS
        assert all(6 < each["median_hz"] < 8 for each in channels)
        assert table.read_text().count("\n") == 1 + CHANNELS * length_s // 2
    for title, cost in [("A tenth, table", short), ("Table", long), ("--json and --csv", both)]:
        print(f"{title:<18}{cost.peak_mb:5.0f} MB {cost.wall_s:7.1f} s ({cost.cpu_s:.1f} s of CPU)")
    ratio = long.cpu_s / short.cpu_s
    print(f"Ten times the length: {long.wall_s / short.wall_s:.1f}x the time, {ratio:.1f}x the CPU")
    met = max(long.peak_mb, both.peak_mb) < MOST_MB and ratio <= MOST_RATIO
    print(f"Targets: under {MOST_MB} MB, and {MOST_RATIO}x the CPU  {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
