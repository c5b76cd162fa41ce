"""Scores the protocols' fibrillation detector against the rhythm labels of vfdb.

With --choose, picks the ECG setting's two thresholds on cudb instead.
"""

import argparse
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from benchmarks.figures import Figure, show
from benchmarks.signals import DATA, NO_DATA
from eprig.analysis.frequency import rhythm as fibrillation
from eprig.analysis.frequency.rhythm import SEGMENT_S, ecg_features, judge_rhythm
from eprig.analysis.signals.species import DEFAULT
from tests.support.wfdb_package import wfdb

RECORDS = ("418", "422", "426", "430", "602")
KINDS = {"VF": "VF", "VFIB": "VF", "VFL": "flutter", "VT": "VT", "NOISE": "noise"}
COUNTINGS = {
    "VF against all else but flutter and noise": (["VF"], ["VT", "other"]),
    "VF and flutter against all else": (["VF", "flutter"], ["VT", "noise", "other"]),
    "VF against all else": (["VF"], ["flutter", "VT", "noise", "other"]),
    "VF and flutter against other; no VT or noise": (["VF", "flutter"], ["other"]),
}
# Model-labelled from plots, in s: the end of the other rhythms, and a stretch of fibrillation.
CUDB = {
    "cu01": (210, 216, 508),
    "cu03": (461, 468, 508),
    "cu04": (146, 156, 206),
    "cu05": (354, 360, 444),
    "cu06": (181, 187, 278),
    "cu07": (180, 184, 508),
}
CUDB_RATE_HZ, CUDB_INVALID = 250, -32768


def labelled_segments(path):
    """Each segment that lies within one rhythm, as (kind, both leads, rate)."""
    record, notes = wfdb.rdrecord(str(path)), wfdb.rdann(str(path), "atr")
    size = round(SEGMENT_S * record.fs)
    for start in range(0, record.sig_len - size + 1, size):
        first, last = np.searchsorted(notes.sample, [start, start + size - 1], "right") - 1
        if first == last >= 0:
            kind = KINDS.get(notes.aux_note[first].strip("(\0"), "other")
            yield kind, record.p_signal[start : start + size].T, record.fs


def score(folder):
    totals, called, unseen = Counter(), defaultdict(Counter), Counter()
    for name in RECORDS:
        for kind, leads, rate_hz in labelled_segments(folder / "vfdb" / name):
            totals[kind] += 1
            for lead in ("electrogram", "ecg"):
                verdicts = [judge_rhythm(each, rate_hz, lead=lead).fibrillating for each in leads]
                called[f"{lead}, either lead"][kind] += any(verdicts)
                called[f"{lead}, first lead"][kind] += bool(verdicts[0])
                unseen[lead] += verdicts == [None, None]
    yield f"Segments of {SEGMENT_S:g} s: {dict(totals)}. There is no target."
    yield f"With no verdict on either lead, counted as not fibrillating: {dict(unseen)}"
    for setting, counts in called.items():
        shares = ", ".join(f"{kind} {counts[kind] / total:.1%}" for kind, total in totals.items())
        yield f"Sensitivity of {setting}. Called fibrillation: {shares}"
        for counting, groups in COUNTINGS.items():
            hit, false = (sum(counts[k] for k in g) / sum(totals[k] for k in g) for g in groups)
            yield Figure(counting, 100 * hit, "%", note=f"specificity {100 * (1 - false):.1f}")


def choose(folder):
    """The best sum of sensitivity and specificity, with each record counting alike."""
    groups = {False: [], True: []}
    for name, (before_s, from_s, to_s) in CUDB.items():
        counts = loadmat(folder / "cudb" / f"{name}m.mat")["val"].ravel().astype(float)
        for truth, span_s in ((False, (0, before_s)), (True, (from_s, to_s))):
            span = counts[slice(*np.multiply(span_s, CUDB_RATE_HZ))]
            size = round(SEGMENT_S * CUDB_RATE_HZ)
            segments = span[: span.size // size * size].reshape(-1, size)
            found = [ecg_features(s, CUDB_RATE_HZ) for s in segments if s.min() > CUDB_INVALID]
            groups[truth].append(np.array([(peak_hz or 0, k) for peak_hz, k in found]))

    def rates(above_hz, kurtosis):
        false, hit = (
            np.mean([np.mean((r[:, 0] > above_hz) & (r[:, 1] < kurtosis)) for r in records])
            for records in groups.values()
        )
        return hit, 1 - false

    # Nothing slower than 120 a minute is fibrillation, whatever would score best.
    grid = [(hz, kurtosis) for hz in np.arange(2, 5, 0.25) for kurtosis in np.arange(3, 8, 0.25)]
    best = max(grid, key=lambda pair: sum(rates(*pair)))
    in_use = DEFAULT.ecg_above_hz, fibrillation.ECG_MAX_KURTOSIS
    for title, pair in (("best", best), ("in use", in_use)):
        hit, clear = rates(*pair)
        what = f"Sensitivity on cudb, {title}: over {pair[0]:g} Hz, kurtosis under {pair[1]:g}"
        yield Figure(what, 100 * hit, "%", note=f"specificity {100 * clear:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--choose", action="store_true")
    asked = parser.parse_args()
    if not asked.data.is_dir():
        return show([Figure("Fibrillation detector", None, lacking=NO_DATA)])
    return show((choose if asked.choose else score)(asked.data))


if __name__ == "__main__":
    sys.exit(main())
