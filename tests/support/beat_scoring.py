"""Scores beat times against the labels of the MIT-BIH Arrhythmia Database."""

import warnings

import numpy as np

from tests.support.wfdb_package import wfdb

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
WINDOW_S = 0.15


def labelled_record(path):
    """The first lead, its rate, the beats' times, and the episodes of ventricular flutter."""
    record = wfdb.rdrecord(str(path), channels=[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # wfdb makes calls that pandas has deprecated
        labels = wfdb.rdann(str(path), "atr")
    times_s, symbols = labels.sample / record.fs, np.array(labels.symbol)
    flutter_s = list(zip(times_s[symbols == "["], times_s[symbols == "]"], strict=True))
    return record.p_signal[:, 0], record.fs, times_s[np.isin(symbols, BEAT_SYMBOLS)], flutter_s


def score(labels_s, found_s, skipped_s=()):
    """Beats matched, missed and invented, by wfdb's own comparison."""
    from wfdb.processing import compare_annotations

    def kept_ms(times_s):
        times_s = np.asarray(times_s)
        for start_s, end_s in skipped_s:
            times_s = times_s[(times_s < start_s) | (times_s > end_s)]
        return np.round(1000 * times_s).astype(int)

    compared = compare_annotations(kept_ms(labels_s), kept_ms(found_s), round(1000 * WINDOW_S))
    return compared.tp, compared.fn, compared.fp
