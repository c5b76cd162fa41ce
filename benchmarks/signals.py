"""Made fibrillation, and the folder of public recordings."""

import os
from pathlib import Path

import numpy as np

from tests.analysis.made import beats, interference, irregular

DATA = Path(os.environ.get("EPRIG_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
NO_DATA = "the public recordings in EPRIG_TEST_DATA"
COUNTS_PER_MV = 2000


def fibrillation(channels, duration_s, rate_hz, beat_hz=7, spread=0.15):
    """In mV, (samples, channels), with noise, drift and hum."""
    return np.column_stack(
        [
            beats(irregular(beat_hz, duration_s, spread, seed), duration_s, rate_hz)
            + interference(duration_s, rate_hz, seed=seed)
            for seed in range(channels)
        ]
    )


def as_counts(signals_mv):
    return (COUNTS_PER_MV * signals_mv).astype("<i2")


def write_records(folder, channels, rate_hz, lengths_s, block_s=6):
    """One file of samples, a block of fibrillation repeated, under a header for each length."""
    counts = as_counts(fibrillation(channels, block_s, rate_hz))
    with (folder / "long.dat").open("wb") as file:
        for _ in range(0, max(lengths_s), block_s):
            file.write(counts.tobytes())
    signals = [f"long.dat 16 {COUNTS_PER_MV}/mV 16 0 0 0 0 e{n}" for n in range(channels)]
    headers = [folder / f"s{length_s}.hea" for length_s in lengths_s]
    for header, length_s in zip(headers, lengths_s, strict=True):
        first = f"{header.stem} {channels} {rate_hz} {length_s * rate_hz}"
        header.write_text("\n".join([first, *signals, ""]))
    return headers
