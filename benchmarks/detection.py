"""Scores activation detection and ventricular cancelling on real recordings, and times them."""

import argparse
import sys

import numpy as np

from benchmarks.costs import with_cpu_s
from benchmarks.figures import Figure, show
from benchmarks.signals import DATA, NO_DATA, fibrillation
from eprig.analysis.activations.cancelling import cancel_ventricular
from eprig.analysis.activations.detector import (
    ActivationStream,
    DetectorSettings,
    detect_activations,
    detect_in_columns,
)
from tests.support.beat_scoring import labelled_record, score
from tests.support.far_field import far_field, removed_db, ventricular_lead
from tests.support.wfdb_package import wfdb

RECORDS = ("100", "102", "107", "207")
CHANNELS, RATE_HZ, DURATION_S = 128, 2000, 20


def ours(signal, rate_hz):
    return detect_activations(signal, rate_hz, settings=DetectorSettings.preset("ecg")).times_s


def xqrs(signal, rate_hz):
    from wfdb.processing import xqrs_detect

    return xqrs_detect(signal, rate_hz, verbose=False) / rate_hz


def beats(records):
    for record in records:
        signal, rate_hz, labels_s, flutter_s = labelled_record(DATA / "mitdb" / record)
        for name, detector in (("eprig", ours), ("XQRS", xqrs)):
            found_s, cpu_s = with_cpu_s(detector, signal, rate_hz)
            matched, missed, false = score(labels_s, found_s, flutter_s)
            least = 99 if (record, name) == ("100", "eprig") else None
            found, right = (100 * matched / (matched + errors) for errors in (missed, false))
            what = f"Beats of mitdb {record}, {name}: sensitivity"
            yield Figure(what, found, "%", least=least, note=f"{missed} missed, CPU {cpu_s:.1f} s")
            yield Figure("  positive predictivity", right, "%", least=least, note=f"{false} false")


def cancelling(records):
    record = wfdb.rdrecord(str(DATA / "iafdb" / "iaf1_afw"), channel_names=["CS90"], sampto=20_000)
    atrial = record.p_signal[:, 0]
    for name in records:
        reference = ventricular_lead(DATA, name, 20)
        mixed = atrial + far_field(reference, atrial)
        robust, plain = (
            removed_db(atrial, mixed, cancel_ventricular(mixed, reference, 1000, method=method))
            for method in ("robust", "plain")
        )
        what = f"Far field of mitdb {name} cancelled"
        yield Figure(what, robust, "dB", least=15, note=f"plain {plain:.1f}")


def speed():
    signals = fibrillation(CHANNELS, DURATION_S, RATE_HZ, beat_hz=10, spread=0.2)
    stream, blocks = ActivationStream(RATE_HZ, CHANNELS), np.split(signals, 20 * DURATION_S)
    _, live_s = with_cpu_s(lambda: [stream.push(block) for block in blocks])
    yield f"{CHANNELS} channels x {DURATION_S} s at {RATE_HZ} Hz, beating at 10 Hz."
    yield Figure("Activations, live in 50 ms blocks", 100 * live_s / DURATION_S, "% of a core", 5)
    yield Figure("  offline", with_cpu_s(detect_in_columns, signals, RATE_HZ)[1], "CPU s")
    for method in ("robust", "plain"):
        _, cpu_s = with_cpu_s(cancel_ventricular, signals, signals[:, 0], RATE_HZ, method=method)
        yield Figure(f"Cancelling, {method}", cpu_s, "CPU s")


def measure(records):
    if DATA.is_dir():
        yield from beats(records)
        yield from cancelling(records)
    else:
        yield Figure("Beats found, and far field cancelled", None, lacking=NO_DATA)
    yield from speed()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", nargs="+", choices=RECORDS, default=RECORDS)
    return show(measure(parser.parse_args().records))


if __name__ == "__main__":
    sys.exit(main())
