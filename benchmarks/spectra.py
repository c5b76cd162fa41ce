"""The speed of continuous NSE and of DF on an array, with their default methods."""

import sys

from benchmarks.costs import time_call
from benchmarks.figures import Figure, show
from benchmarks.signals import fibrillation
from eprig.analysis.frequency.dominant import dominant_frequencies
from eprig.analysis.frequency.nse.estimator import continuous_nse

RUNS = 7


def timed(what, most_s, work):
    wall_s, cpu_s = time_call(work, RUNS)
    return Figure(what, wall_s, "s", most_s, note=f"CPU {cpu_s:.3g}")


def measure():
    one, array = fibrillation(1, 16, 977)[:, 0], fibrillation(128, 20, 2000)
    assert continuous_nse(one, 977, settle_s=0).df_hz.size == one.size
    assert all(each.median_hz for each in dominant_frequencies(array, 2000))
    yield f"The median of {RUNS} runs."
    yield timed("NSE at every sample of 16 s at 977 Hz", 0.1, lambda: continuous_nse(one, 977))
    yield timed(
        "DF of 128 channels x 20 s at 2 kHz", 0.5, lambda: dominant_frequencies(array, 2000)
    )
    yield timed("  of one live segment", None, lambda: dominant_frequencies(array[:4000], 2000))


if __name__ == "__main__":
    sys.exit(show(measure()))
