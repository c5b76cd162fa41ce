"""Runs `eprig demo` on several hearts with each kind of lesion, three at a time."""

import argparse
import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import product

from benchmarks.costs import run_eprig
from benchmarks.figures import Figure, show

TED_RATIOS = {"complete": (1.8, 10.0), "gap": (1.1, 1.8), "none": (0.9, 1.1)}
LONGEST_S = 150


def study(lesion, seed):
    what, (least, most) = f"Lesion {lesion}, seed {seed}: TED after over before", TED_RATIOS[lesion]
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = run_eprig("demo", "--json", "--lesion", lesion, "--seed", seed, "--out", folder)
        except SystemExit as failure:
            return [Figure(what, None, "", most, least, " ".join(str(failure).splitlines()[-2:]))]
    result = json.loads(run.output)
    ted = result["ted"]
    note = f"{ted['before_ms']:.0f} to {ted['after_ms']:.0f} ms" if ted["ratio"] else ""
    return [
        Figure(what, ted["ratio"], "", most, least, note),
        Figure("  ratio of the DF's variances", result["df"]["variance_ratio"]),
        Figure("  time", run.wall_s, "s", LONGEST_S),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(1, parser.parse_args().seeds + 1)
    if not seeds:
        parser.error("give 1 seed or more")
    with ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(study, *case) for case in product(TED_RATIOS, seeds)]
        return show(figure for run in runs for figure in run.result())


if __name__ == "__main__":
    sys.exit(main())
