"""A real mouse ECG, paced by laser, with its authors' labels."""

import numpy as np

from tests.support.wfdb_package import wfdb


def paced_mouse(data):
    """The ECG, its labelled stimuli, the rate, and the time from each to the next labelled R."""
    folder = data / "mouse_laser_pacing"
    record = wfdb.rdrecord(str(folder / "m122"), channel_names=["ecg"])
    labels = np.genfromtxt(
        folder / "m122_labels.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    pulses_s, beats_s = (labels["time_s"][labels["label"] == name] for name in ("laser_on", "R"))
    delays_ms = 1000 * (beats_s[np.searchsorted(beats_s, pulses_s)] - pulses_s)
    return record.p_signal[:, 0], np.round(pulses_s * record.fs), record.fs, delays_ms
