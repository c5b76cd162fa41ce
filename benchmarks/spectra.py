"""The speed of continuous NSE and of DF on an array, with their default methods."""

import statistics
import sys
import time

import numpy as np

from eprig.analysis.frequency import dominant_frequencies
from eprig.analysis.nse import continuous_nse
from tests.analysis.made import beats, interference, irregular

RUNS = 7


def fibrillation(duration_s, rate_hz, seed):
    signal = beats(irregular(7, duration_s, 0.15, seed), duration_s, rate_hz)
    return signal + interference(duration_s, rate_hz, seed=seed)


def timed(title, target_s, work):
    work()
    runs = []
    for _ in range(RUNS):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        runs.append((time.perf_counter() - wall, time.process_time() - cpu))
    wall_s, cpu_s = map(statistics.median, zip(*runs, strict=True))
    met = target_s is None or wall_s <= target_s
    target = f"target {target_s} s" if target_s else "no target"
    print(f"{title:<52}{wall_s:6.3f} s ({cpu_s:.3f} s of CPU)  {target}  {'' if met else 'MISSED'}")
    return met


def main():
    one = fibrillation(16, 977, 0)
    array = np.array([fibrillation(20, 2000, seed) for seed in range(128)])
    assert continuous_nse(one, 977, settle_s=0).df_hz.size == one.size
    assert all(each.median_hz for each in dominant_frequencies(array.T, 2000))
    print(f"The median of {RUNS} runs")
    met = [
        timed("NSE at every sample of 16 s at 977 Hz", 0.1, lambda: continuous_nse(one, 977)),
        timed(
            "DF of 128 channels x 20 s at 2 kHz",
            0.5,
            lambda: dominant_frequencies(array.T, 2000),
        ),
        timed(
            "DF of one live segment of 128 channels",
            None,
            lambda: dominant_frequencies(array.T[:4000], 2000),
        ),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
