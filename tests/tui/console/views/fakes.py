"""Views over made data that never change, for snapshots."""

from functools import cache
from pathlib import Path

import numpy as np

from eprig.analysis import compare_delays, compare_df_variance
from eprig.device.files import Channel as FileChannel
from eprig.device.files import Recording
from eprig.device.measure.burns import with_events
from eprig.device.measure.comparison import Comparison, Used
from eprig.hal.safety.limits import RfLimits
from eprig.tui.console.views import Look, views_of
from eprig.tui.console.views.sources.archive import StoredRecordings
from eprig.tui.console.views.sources.source import RecordedSpan, SourceChannel
from eprig.tui.console.views.sources.stored import StoredSource

RATE_HZ = 1000
SECONDS = 39
BEFORE_MS, AFTER_MS, FIBRILLATION_HZ = 60, 110, 8.0


class ArrayRecording(Recording):
    def __init__(self, values, names, rate_hz=RATE_HZ):
        channels = [FileChannel(n, name, "mV") for n, name in enumerate(names, 1)]
        super().__init__(Path("made.csv"), rate_hz, len(values), channels)
        self.values = values

    def _read(self, columns, start, stop):
        return self.values[start:stop, columns]


@cache
def study(channels=4):
    """Pacing, fibrillation from 8 to 16 s, a burn from 17 to 27 s, and pacing again from 28 s.

    Columns: near, far, ecg, sync, then an array in which each sixteenth channel has a fault.
    """
    random, times_ms = np.random.default_rng(0), np.arange(SECONDS * RATE_HZ)
    before, after = np.arange(500, 7600, 400), np.arange(28_300, 38_800, 400)
    stimuli = np.r_[before, after]
    own = np.r_[np.arange(8100, 16_000, 1000 / FIBRILLATION_HZ), np.arange(16_500, 28_000, 700)]

    def beats(before_ms, after_ms, width_ms, size_mv):
        pulses = np.zeros(times_ms.size)
        onsets = np.r_[before + before_ms, own, after + after_ms] + random.integers(0, 2)
        pulses[onsets.astype(int)] = size_mv
        x = np.arange(-5 * width_ms, 5 * width_ms + 1) / width_ms
        wave = np.convolve(pulses, -x * np.exp(0.5 - x**2 / 2), "same")
        return wave + random.normal(0, 0.01, wave.size)

    sync = np.zeros(times_ms.size)
    sync[np.r_[stimuli, stimuli + 1]] = 5
    columns = [
        beats(42, 42, 4, 2),
        beats(BEFORE_MS, AFTER_MS, 5, 1.2),
        beats(70, 90, 18, 0.6),
        sync,
    ]
    faults = [
        lambda wave: wave * 0,
        lambda wave: np.clip(wave * 400, -10, 10),
        lambda wave: wave + np.sin(2 * np.pi * 50 * times_ms / 1000),
        lambda wave: wave + random.normal(0, 0.5, wave.size),
        lambda wave: np.where(times_ms % 3000 < 200, np.nan, wave),
    ]
    for number in range(5, channels + 1):
        wave = beats(30 + number % 40, 50 + number % 40, 4, 1)
        columns.append(wave if number % 16 else faults[(number // 16 - 1) % 5](wave))
    return np.column_stack(columns[:channels])


class FakeSource(StoredSource):
    """A rig that stands still at `end`. With `burning`, its burn has not ended."""

    def __init__(self, channels=4, *, live=True, burning=False, values=None, names=None):
        values = study(channels) if values is None else values
        roles = ["near", "far", "ecg", "sync", *["other"] * values.shape[1]][: values.shape[1]]
        names = names or [f"E{n}" if role == "other" else role for n, role in enumerate(roles, 1)]
        described = [
            SourceChannel.of_converter(name, "V" if role == "sync" else "mV", 10, role)
            for name, role in zip(names, roles, strict=True)
        ]
        piece = RecordedSpan("001-made", 0, len(values)), ArrayRecording(values, names)
        super().__init__(StoredRecordings([piece]), described)
        self.live, self.simulated, self.limits, self.burning = live, True, RfLimits(), burning
        self.end = 23_000 if burning else self.end

    def burns(self):
        events = [{"kind": "rf_started", "sample": 17_000, "power_w": 30, "duration_s": 10}]
        for at in range(17_100, min(27_000, self.end), 100):
            warmth = 1 - np.exp((17_000 - at) / 4000)
            readings = {"impedance_ohm": 110 - 12 * warmth, "temperature_c": 37 + 24 * warmth}
            events.append({"kind": "rf_reading", "sample": at, "power_w": 30.0, **readings})
        totals = {"outcome": "completed", "delivered_s": 10.0, "energy_j": 300.0}
        events += [{"kind": "rf_ended", "sample": 27_000, **totals}] * (not self.burning)
        return with_events([], events, RATE_HZ)

    def comparison(self):
        spread = np.sin(np.arange(20.0))
        ted = compare_delays(BEFORE_MS + spread, AFTER_MS + spread)
        df = compare_df_variance([8 + spread], [7 + spread / 3])
        far, both = Used([], ["far"], 20), Used([], ["near", "far"], 20)
        return Comparison(ted, 2.5, (far, far), df, (both, both), ())


def fake_views(look=Look(), channels=4, **options):  # noqa: B008
    return views_of(FakeSource(channels, **options), look)
