"""Time and peak memory of `eprig export`: `python -m benchmarks.export [--minutes M]`."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from eprig.device.store.record_writer import RecordWriter, StoredChannel

RATE_HZ = 2000
CHANNELS = 128
COMMAND = "import sys; from eprig.tui.main import main; sys.exit(main())"


def write_noise(header: Path, seconds: int) -> None:
    channels = [StoredChannel(f"e{n}", "mV", 327.68, 16) for n in range(CHANNELS)]
    writer, random = RecordWriter(header, RATE_HZ, channels), np.random.default_rng(0)
    for _ in range(seconds):
        writer.append(random.integers(-2000, 2000, (RATE_HZ, CHANNELS)))
    writer.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--formats", nargs="+", default=["edf", "bdf", "wfdb", "mat", "csv"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        header = Path(folder, "noise.hea")
        write_noise(header, round(60 * arguments.minutes))
        for name in arguments.formats:
            with tempfile.TemporaryDirectory() as out:
                words = ["export", str(header), "--format", name, "--out", out]
                begun_s = time.monotonic()
                child = subprocess.Popen(
                    [sys.executable, "-c", COMMAND, *words], stdout=subprocess.DEVNULL
                )
                _, status, usage = os.wait4(child.pid, 0)
                child.returncode = os.waitstatus_to_exitcode(status)
                print(
                    f"{name}: exit {child.returncode}, {time.monotonic() - begun_s:.1f} s "
                    f"({usage.ru_utime + usage.ru_stime:.1f} s of CPU), "
                    f"{usage.ru_maxrss / 1024:.0f} MB"
                )


if __name__ == "__main__":
    main()
