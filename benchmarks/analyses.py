"""Each analysis beside its literal version, on the same input.

Bicoherence, beat detection and the dipole fit meet their peers in their own benchmarks.
"""

import math
import sys
from itertools import pairwise

import numpy as np
from scipy.signal import butter, sosfiltfilt

from benchmarks.costs import time_call
from benchmarks.figures import Figure, number, show
from benchmarks.signals import fibrillation
from eprig.analysis.activations.lorenz import lorenz_plot
from eprig.analysis.frequency.dominant import dominant_frequency
from eprig.analysis.frequency.morphology import compare_morphology
from eprig.analysis.frequency.nse.estimator import continuous_nse, static_nse
from eprig.analysis.maps.beat_map import map_beat
from eprig.analysis.pacing.delay import stimulus_delay
from eprig.analysis.signals.filters import remove_drift
from tests.analysis import literal, made

RUNS = 3


def beside(what, ours, theirs, unit, most, default=None):
    """`ours` does the literal version's sum. `default` is the method that users get."""
    ours_ms, theirs_ms = (1000 * time_call(work, RUNS).cpu_s for work in (ours, theirs))
    note = f"literal {number(theirs_ms)}, {number(theirs_ms / ours_ms, 2)} times as long"
    yield Figure(what, ours_ms, "CPU ms", note=note)
    difference = np.abs(np.asarray(ours(), float) - theirs()).max()
    yield Figure("  greatest difference", difference, unit, most)
    if default:
        yield Figure("  by the default method", 1000 * time_call(default, RUNS).cpu_s, "CPU ms")


def df():
    signal = fibrillation(1, 120, 2000)[:, 0]
    return beside(
        "DF of 120 s at 2 kHz, plain",
        lambda: dominant_frequency(signal, 2000, method="plain", grid_hz=0.02).values_hz,
        lambda: literal.highest_peaks_hz(literal.envelope(signal, 2000), 2000),
        "Hz",
        0.021,
        lambda: dominant_frequency(signal, 2000),
    )


def ted():
    signal, stimuli = made.paced(np.full(200, 80.0), rate_hz=1000)

    def steepest_ms():
        return [30.5 + np.abs(np.diff(signal[at + 30 : at + 298])).argmax() for at in stimuli]

    return beside(
        "TED of 200 beats at 1 kHz, plain",
        lambda: [b.delay_ms for b in stimulus_delay(signal, stimuli, 1000, method="plain").beats],
        steepest_ms,
        "ms",
        0.5,
        lambda: stimulus_delay(signal, stimuli, 1000),
    )


def nse():
    signal, periods = fibrillation(1, 8, 977)[:, 0], np.arange(81, 326)
    yield from beside(
        "Static NSE of 8 s at 977 Hz, plain",
        lambda: static_nse(signal, 977, method="plain").windows[0].spectrum,
        lambda: literal.static_nse(signal, periods),
        "",
        1e-6,
        lambda: static_nse(signal, 977),
    )
    short, tied = signal[: 2 * 977], periods[-1]  # until the longest is filled, periods tie
    yield from beside(
        "NSE at every sample of 2 s at 977 Hz, plain",
        lambda: continuous_nse(short, 977, method="plain", window_s=2).df_hz[tied:],
        lambda: literal.continuous_nse(short, periods, short.size, 977)[tied:, 0],
        "Hz",
        1e-6,
    )


def morphology():
    a, b = (
        made.beats(np.arange(0.4, 60) + late_s, 60, 1000) + made.interference(60, 1000, seed=seed)
        for seed, late_s in enumerate((0, 0.02))
    )

    def best_lags_ms():
        sections = butter(4, 50, fs=1000, output="sos")
        rows = (sosfiltfilt(sections, remove_drift(each)).reshape(-1, 1000) for each in (a, b))
        return [
            np.abs(np.correlate(y - y.mean(), x - x.mean(), "full")[749:1250]).argmax() - 250
            for x, y in zip(*rows, strict=True)
        ]

    return beside(
        "Plain morphology of 60 s at 1 kHz",
        lambda: [each.delay_ms for each in compare_morphology(a, b, 1000, method="plain").segments],
        best_lags_ms,
        "ms",
        0,
    )


def lorenz():
    intervals_ms = 1000 * np.diff(made.irregular(7, 600, 0.15, 0))

    def radius():
        points = list(pairwise(intervals_ms))
        centre = np.mean(points, axis=0)
        return np.mean([math.dist(point, centre) for point in points]) / intervals_ms.mean()

    what = f"Lorenz radius of {intervals_ms.size} intervals"
    return beside(what, lambda: lorenz_plot(intervals_ms).equivalent_radius, radius, "", 1e-9)


def activation_map():
    signals = np.column_stack([made.beats([at], 0.5, 1000) for at in np.linspace(0.2, 0.25, 128)])
    signals += np.random.default_rng(0).normal(0, 0.003, signals.shape)
    return beside(
        "Map of one beat on 128 channels",
        lambda: [1000 * site.activation_s for site in map_beat(signals, 1000).sites],
        lambda: 0.5 + np.diff(signals, axis=0).argmin(axis=0),
        "ms",
        0.6,
    )


def measure():
    yield f"The median of {RUNS} runs. The literal versions check nothing and give no reasons."
    for analysis in (df, ted, nse, morphology, lorenz, activation_map):
        yield from analysis()


if __name__ == "__main__":
    sys.exit(show(measure()))
