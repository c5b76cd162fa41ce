"""Scores activation detection and ventricular cancelling on real recordings, and times them."""

import os
import sys
import time
from pathlib import Path

import numpy as np

from eprig.analysis.activations import (
    ActivationStream,
    DetectorSettings,
    detect_activations,
    detect_in_columns,
)
from eprig.analysis.cancelling import cancel_ventricular
from tests.analysis import made
from tests.support.beat_scoring import labelled_record, score
from tests.support.far_field import far_field, removed_db, ventricular_lead
from tests.support.wfdb_package import wfdb

RECORDS = ("100", "102", "107", "207")
CHANNELS, RATE_HZ, DURATION_S = 128, 2000, 20


def timed(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


def ours(signal, rate_hz):
    return detect_activations(signal, rate_hz, DetectorSettings.preset("ecg")).times_s


def xqrs(signal, rate_hz):
    from wfdb.processing import xqrs_detect

    return xqrs_detect(signal, rate_hz, verbose=False) / rate_hz


def beats(data):
    print("record detector  missed  false  sensitivity  predictivity  CPU s  (100: both 99%)")
    met = True
    for record in RECORDS:
        signal, rate_hz, labels_s, flutter_s = labelled_record(data / "mitdb" / record)
        for name, detector in (("eprig", ours), ("XQRS", xqrs)):
            found_s, cpu_s = timed(detector, signal, rate_hz)
            matched, missed, false = score(labels_s, found_s, flutter_s)
            shares = matched / (matched + missed), matched / (matched + false)
            met &= (record, name) != ("100", "eprig") or min(shares) >= 0.99
            cells = f"{missed:>7}{false:>7}{shares[0]:>13.2%}{shares[1]:>14.2%}{cpu_s:>7.1f}"
            print(f"{record:<7}{name:<9}{cells}")
    return met


def cancelling(data):
    print("\nfar field of  robust dB  plain dB  (robust: 15 or more)")
    record = wfdb.rdrecord(str(data / "iafdb" / "iaf1_afw"), channel_names=["CS90"], sampto=20_000)
    atrial, met = record.p_signal[:, 0], True
    for name in RECORDS:
        reference = ventricular_lead(data, name, 20)
        mixed = atrial + far_field(reference, atrial)
        robust, plain = (
            removed_db(atrial, mixed, cancel_ventricular(mixed, reference, 1000, method=method))
            for method in ("robust", "plain")
        )
        met &= robust >= 15
        print(f"{name:<12}{robust:>11.1f}{plain:>10.1f}")
    return met


def speed():
    signals = np.column_stack(
        [
            made.beats(made.irregular(10, DURATION_S, 0.2, seed), DURATION_S, RATE_HZ)
            + made.interference(DURATION_S, RATE_HZ, seed=seed)
            for seed in range(CHANNELS)
        ]
    )
    stream = ActivationStream(RATE_HZ, CHANNELS)
    _, live_s = timed(lambda: [stream.push(each) for each in np.split(signals, 20 * DURATION_S)])
    print(f"\n{CHANNELS} channels x {DURATION_S} s at {RATE_HZ} Hz, beating at 10 Hz")
    print(f"live, in 50 ms blocks: {live_s / DURATION_S:.1%} of a core (target: 5%)")
    print(f"offline: {timed(detect_in_columns, signals, RATE_HZ)[1]:.2f} CPU s")
    for method in ("robust", "plain"):
        _, cpu_s = timed(cancel_ventricular, signals, signals[:, 0], RATE_HZ, method=method)
        print(f"{method} cancelling: {cpu_s:.2f} CPU s")
    return live_s / DURATION_S <= 0.05


def main():
    default = Path(__file__).parents[2] / "shared" / "data"
    data = Path(os.environ.get("EPRIG_TEST_DATA", default))
    if not data.is_dir():
        sys.exit(f"No recordings at {data}; set EPRIG_TEST_DATA.")
    met = [beats(data), cancelling(data), speed()]
    sys.exit(0 if all(met) else "A target was missed.")


if __name__ == "__main__":
    main()
