"""Mixes a real ventricular signal into an atrial one."""

import numpy as np
from scipy.signal import lfilter, resample_poly

from tests.support.wfdb_package import wfdb


def ventricular_lead(data, record, duration_s):
    """An MIT-BIH record's first lead, at 1 kHz."""
    read = wfdb.rdrecord(str(data / "mitdb" / record), channels=[0], sampto=360 * duration_s)
    return resample_poly(read.p_signal[:, 0], 25, 9, padtype="line")


def far_field(reference, atrial):
    """The reference 5 ms later, smoothed, inverted, and with four times the atrial power."""
    path = lfilter([0, 0, 0, 0, 0, -0.3], [1, -0.7], reference - reference[0])
    return 2 * atrial.std() / path.std() * (path - path.mean())


def removed_db(atrial, mixed, cancelled):
    """Any harm done to the atrial signal counts as far field left behind."""
    return 10 * np.log10(np.var(mixed - atrial) / np.var(cancelled - atrial))
