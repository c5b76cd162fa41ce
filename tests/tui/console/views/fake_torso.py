"""Body-surface leads made from a known dipole, and a controller that only takes notes."""

import threading
from dataclasses import replace
from functools import cache

import numpy as np

from eprig.analysis import dipole
from eprig.device.measure.views.origin import FittedBeat
from eprig.tui.console.views.sources.archive import StoredRecordings
from eprig.tui.console.views.sources.source import RecordedSpan, SourceChannel
from eprig.tui.console.views.sources.stored import StoredSource
from tests.tui.console.views.fakes import ArrayRecording

LAYOUT = dipole.lead_layout(dipole.TEST_TORSO)
ONSETS = (500, 1300, 2100, 2900)
PLACES_MM = ((20, 30, -10), (-30, 10, 25), (20, 30, -10), (0, -40, 0))
SAMPLES = 4000
NOISY = "T7"


@cache
def signals():
    values = np.random.default_rng(0).normal(0, 0.003, (SAMPLES, len(LAYOUT.names)))
    values[:, LAYOUT.names.index(NOISY)] *= 100
    moments = np.outer(np.sin(np.linspace(0, np.pi, 60)) ** 2, [20, 25, -15])
    for onset, place in zip(ONSETS, PLACES_MM, strict=True):
        values[onset : onset + 60] += dipole.dipole_potentials(LAYOUT.positions_mm, place, moments)
    return values


def source(live=False, positions_mm=LAYOUT.positions_mm):
    channels = [
        replace(SourceChannel.of_converter(name, "mV", 10, "other"), position_mm=tuple(place))
        for name, place in zip(LAYOUT.names, positions_mm, strict=True)
    ]
    piece = RecordedSpan("001-made", 0, SAMPLES), ArrayRecording(signals(), LAYOUT.names)
    made = StoredSource(StoredRecordings([piece]), channels)
    made.live, made.simulated, made.placed_by_file = live, True, True
    return made


def fixed_fit(_, body, span, method):
    """Written down, so that snapshots do not move with the solver."""
    share, count = np.linspace(0.03, 0.97, 60), len(body.names)
    size, bad = 37 * np.sin(np.pi * share), share < 0.15
    position = np.column_stack([61 * share, 31 * np.sin(4 * share), 53 * share**2 - 21])
    moment = np.outer(size, [0.6, 0.0, 0.8])
    path = dipole.Trajectory(
        times_s=np.arange(60) / 1000,
        position_mm=position,
        moment_ma_mm=moment,
        size_ma_mm=size,
        chi2=1 + size / 11,
        rnmse=np.where(bad, 0.71, 0.13),
        step_mm=np.linalg.norm(np.gradient(position, axis=0), axis=1),
        covariance_mm2=np.tile(np.diag([4.0, 1.0, 2.0]), (60, 1, 1)),
        uncertainty_mm=91 / size,
        bad_fit=bad,
        reasons=tuple("one dipole does not explain the leads" if each else None for each in bad),
    )
    mv, used = np.outer(size / 41, np.ones(count)), np.arange(count) != 6
    beat = dipole.PreparedBeat(path.times_s, mv, None, used, {6: "it is flat"}, "paced", "as made")
    site = dipole.ExitSite(12, path.at(12), "The fit has settled.")
    return FittedBeat(body, 2.0, beat, path, site, span, method)


class FakeRemote:
    def __init__(self):
        self.requests, self.moves, self.readings = [], [], []
        self.target = {"position_mm": [1, 2, 3], "moment_ma_mm": [1, 0, 1], "time_s": 2.012}
        self.target |= {"pacing_rate_hz": 2.5, "suggested": True}
        self._never = threading.Event()

    def hear(self, *offsets_mm, sample=SAMPLES, reason=None):
        for offset in offsets_mm:
            reading = {
                "sample": sample,
                "offset_mm": offset,
                "reason": reason,
                "moment_ma_mm": [0, 1, 1],
            }
            reading |= {"distance_mm": float(np.linalg.norm(offset)), "direction": "that way"}
            reading |= {"angle_deg": 60.0, "uncertainty_mm": 1.2, "rnmse": 0.1}
            reading |= {"mismatch": 0.05, "warning": None}
            self.readings = [*self.readings, reading]

    def guidance(self, revision):
        self._never.wait(0.03)
        return {"revision": len(self.readings), "target": self.target, "readings": self.readings}

    def call(self, command, **arguments):
        self.requests.append((command, arguments))
        return {"target": self.target}

    def move_catheter(self, by_mm):
        self.moves.append(by_mm)

    def close(self):
        pass
