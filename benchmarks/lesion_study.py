"""Runs `eprig demo` on several hearts with each kind of lesion, three at a time."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

EPRIG = Path(sys.executable).with_name("eprig")
TARGETS = {"complete": (1.8, 10.0), "gap": (1.1, 1.8), "none": (0.9, 1.1)}
LONGEST_S = 150


def study(lesion, seed):
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        words = ["demo", "--json", "--lesion", lesion, "--seed", str(seed), "--out", folder]
        done = subprocess.run([EPRIG, *words], capture_output=True, text=True)
        seconds = time.monotonic() - began
    if done.returncode:
        return False, f"{lesion:<9}{seed:>5}  failed: {done.stderr.splitlines()[-2:]}"
    result = json.loads(done.stdout)
    low, high = TARGETS[lesion]
    ted, df = result["ted"], result["df"]
    met = low < (ted["ratio"] or 0) < high and seconds < LONGEST_S
    figures = (ted["before_ms"], ted["after_ms"], ted["ratio"], df["variance_ratio"], seconds)
    cells = "".join(f"{'-' if value is None else round(value, 2):>10}" for value in figures)
    return met, f"{lesion:<9}{seed:>5}{cells}  {'' if met else 'MISSED'}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(1, parser.parse_args().seeds + 1)
    print("lesion    seed before ms  after ms TED ratio  DF var F   seconds")
    all_met = True
    with ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(study, lesion, seed) for lesion in TARGETS for seed in seeds]
        for run in runs:
            met, row = run.result()
            all_met &= met
            print(row, flush=True)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
