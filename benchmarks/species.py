"""DF and the fibrillation verdict on made signals of four species, and on real mouse hearts."""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, show
from benchmarks.made_rhythms import FIBRILLATING, HEARTS, KINDS, make
from benchmarks.signals import DATA, NO_DATA
from eprig.analysis import (
    DetectorSettings,
    cancel_ventricular,
    detect_activations,
    dominant_frequency,
    judge_rhythm,
)
from tests.support.wfdb_package import wfdb

TOLERANCE = 0.15
FIRST_SEED = 1000  # the methods were tuned on seeds under 100
OUTCOMES = ("right", "withheld", "wrong")


def outcome(df_hz, true_hz):
    """Noise has no rate, so there it is right to give none."""
    if true_hz is None:
        return "right" if df_hz is None else "wrong"
    if df_hz is None:
        return "withheld"
    return "right" if abs(df_hz / true_hz - 1) <= TOLERANCE else "wrong"


def cancelled(made):
    if made.ventricular is None:
        return made.signal
    return cancel_ventricular(made.signal, made.ventricular, made.rate_hz)


def df_outcomes(made, signal, species):
    found = dominant_frequency(signal, made.rate_hz, species=species, source="auto")
    return [outcome(each.df_hz, made.true_hz(each.start_s)) for each in found.segments]


def verdict_outcomes(made, signal, kind, species):
    lead = "ecg" if kind == "surface waves" else "electrogram"
    truth = None if kind == "noise alone" else kind in FIBRILLATING
    for segment in signal.reshape(-1, round(2 * made.rate_hz))[::3]:
        verdict = judge_rhythm(segment, made.rate_hz, lead=lead, species=species).fibrillating
        if verdict is truth:
            yield "right"
        else:
            yield "withheld" if verdict is None else "wrong"


def shares(counts):
    return " / ".join(f"{100 * counts[each] / counts.total():5.1f}" for each in OUTCOMES)


def made_signals(seeds):
    yield f"Right / withheld / wrong, in % of 2 s segments; seeds {seeds.start}-{seeds.stop - 1}."
    yield f"{'':26}{'DF':24}{'DF with no species':24}Fibrillation or not"
    for species in HEARTS:
        totals = Counter(), Counter(), Counter()
        for kind in KINDS:
            named, unnamed, verdicts = counts = Counter(), Counter(), Counter()
            for seed in seeds:
                made = make(species, kind, seed)
                signal = cancelled(made)
                named.update(df_outcomes(made, signal, species))
                unnamed.update(df_outcomes(made, signal, None))
                verdicts.update(verdict_outcomes(made, signal, kind, species))
            yield f"{species:7}{kind:18}" + "   ".join(map(shares, counts))
            for total, each in zip(totals, counts, strict=True):
                total.update(each if kind != "noise alone" else {"wrong": each["wrong"]})
        named, unnamed, verdicts = ({k: 100 * c[k] / c.total() for k in OUTCOMES} for c in totals)
        yield Figure(f"DF right within 15%, {species}", named["right"], "%", least=90)
        yield Figure("  wrong", named["wrong"], "%", most=2)
        yield Figure("  wrong with no species", unnamed["wrong"], "%")
        yield Figure("  verdicts right", verdicts["right"], "%")
        yield Figure("  verdicts wrong", verdicts["wrong"], "%")


def mouse_fibrillation(folder):
    episodes = np.genfromtxt(folder / "raw.csv", delimiter=",", names=True)
    fits = np.genfromtxt(folder / "reference.csv", delimiter=",", names=True, dtype=None)
    for species in ("mouse", None):
        counts = Counter()
        for name, fit_hz, _ in fits[fits["explained_variance"] > 0.5]:
            found = dominant_frequency(
                episodes[name], 1000, species=species, source="auto", segment_s=1
            )
            counts[outcome(found.median_hz, fit_hz)] += 1
        what = f"Clear mouse episodes right, species {species}"
        note = f"of {counts.total()}; {counts['withheld']} withheld, {counts['wrong']} wrong"
        yield Figure(what, counts["right"], least=54 if species else None, note=note)


def paced_mouse(folder):
    record = wfdb.rdrecord(str(folder / "m122"), channel_names=["ecg"])
    ecg, rate_hz = record.p_signal[:, 0], record.fs
    labels = np.genfromtxt(folder / "m122_labels.csv", delimiter=",", names=True, dtype=None)
    labelled_s = labels["time_s"][labels["label"] == "R"]
    found = detect_activations(
        ecg, rate_hz, settings=DetectorSettings.preset("ecg", species="mouse")
    )
    matched = np.abs(np.subtract.outer(labelled_s, found.times_s)) < 0.01
    note = f"of {labelled_s.size}; {np.sum(~matched.any(axis=0))} more have no label"
    yield Figure("Beats of m122 found", 100 * matched.any(axis=1).mean(), "%", least=99, note=note)
    segments = ecg[: ecg.size // (2 * rate_hz) * 2 * rate_hz].reshape(-1, 2 * rate_hz)
    called = sum(
        bool(judge_rhythm(each, rate_hz, lead=lead, species=species).fibrillating)
        for each in segments
        for lead in ("ecg", "electrogram")
        for species in ("mouse", None)
    )
    yield Figure("  segments called fibrillation, under any setting", called, most=0)


def measure(seeds, data):
    yield from made_signals(seeds)
    if data.is_dir():
        yield from mouse_fibrillation(data / "mouse_langendorff_fib")
        yield from paced_mouse(data / "mouse_laser_pacing")
    else:
        yield Figure("Real mouse hearts", None, lacking=NO_DATA)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30, help="for each species and kind")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--data", type=Path, default=DATA)
    asked = parser.parse_args()
    return show(measure(range(asked.first_seed, asked.first_seed + asked.seeds), asked.data))


if __name__ == "__main__":
    sys.exit(main())
