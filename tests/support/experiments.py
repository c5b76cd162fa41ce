"""Builds stored experiments from made signals, through the real writers."""

import numpy as np

from eprig.device.store.experiment_writer import ExperimentWriter
from eprig.device.store.record_writer import RecordWriter, StoredChannel

RATE_HZ = 1000
ROLES = {"A": "near", "B": "far", "Trigger": "sync"}
COUNTS_PER_MV = 1000


class MadeExperiment:
    def __init__(self, folder, *, simulated=False, roles=ROLES, rig_text="[daq]\n", units=None):
        self.folder = folder
        self.sample = 0
        units = dict.fromkeys(roles, "mV") | (units or {})
        self._channels = [StoredChannel(name, units[name], COUNTS_PER_MV, 16) for name in roles]
        self.writer = ExperimentWriter.create(
            folder,
            rig_text=rig_text,
            rig_name="bench.toml",
            simulated=simulated,
            rate_hz=RATE_HZ,
            channels=[
                {"name": name, "unit": units[name], "role": role} for name, role in roles.items()
            ],
            instruments={"daq": "1.0"},
            subject={"id": "heart 1"},
        )

    def log(self, kind, **keys):
        clock = {"sample": self.sample, "time_s": self.sample / RATE_HZ}
        utc = "2026-01-01T00:00:00.000+00:00"
        self.writer.append_events([{"kind": kind, **clock, "utc": utc, **keys}])

    def record(self, label, step, signals_mv):
        """Stores (samples, channels) at `sample`, and moves it on. Rows of NaN become gaps."""
        header = self.writer.next_record_path(label)
        place = {"label": label, "step": step, "first_sample": self.sample}
        record = RecordWriter(header, RATE_HZ, self._channels, self.writer.record_comments(**place))
        self.log("recording_started", record=header.name, **place)
        edges = np.flatnonzero(np.diff(np.isnan(signals_mv[:, 0]))) + 1
        for part in np.split(signals_mv, edges):
            if np.isnan(part[0, 0]):
                record.append_gap(len(part))
            else:
                record.append(np.round(part * COUNTS_PER_MV).astype(np.int32))
        record.close()
        self.sample += record.samples
        self.log("recording_ended", record=header.name, samples=record.samples)
        return header

    def burn(self):
        self.log("rf_started", power_w=20, duration_s=5)
        self.sample += 5 * RATE_HZ
        self.log("rf_ended", outcome="completed", delivered_s=5.0, energy_j=100.0)
