"""Telling fibrillation from an orderly rhythm, and from an orderly answer to pacing."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis import checks
from eprig.analysis.frequency import dominant_frequency

ABOVE_HZ = 5.0
PACED_BEATS = 9

_BLANK_MS = 15.0
_ALIKE = 0.5
_LONGEST_PATTERN = 3  # as in 3:1 block


@dataclass(frozen=True)
class Rhythm:
    fibrillating: bool | None
    df_hz: float | None
    reason: str | None


def judge_rhythm(signal: ArrayLike, rate_hz: float, *, above_hz: float = ABOVE_HZ) -> Rhythm:
    """By the median DF of an unpaced signal. A flutter that fast counts too."""
    checks.require_positive(above_hz=above_hz)
    df = dominant_frequency(signal, rate_hz)
    if df.median_hz is not None:
        return Rhythm(df.median_hz > above_hz, df.median_hz, None)
    unseen = not df.segments or df.reason in (checks.GAP, checks.FLAT, checks.CLIPPED)
    return Rhythm(None if unseen else False, None, df.reason)


def follows_pacing(signal: ArrayLike, stimuli: ArrayLike, rate_hz: float) -> bool | None:
    """Whether the last beats repeat, singly or in twos or threes. None if that cannot be told."""
    samples, onsets = checks.as_series(signal), np.asarray(stimuli)[-PACED_BEATS:]
    if onsets.size < PACED_BEATS:
        return None
    block = max(round(rate_hz / 250), 1)  # coarse, so that a delay which creeps still matches
    blank = round(_BLANK_MS * rate_hz / 1000)
    blocks = (int(np.diff(onsets).min()) - blank) // block - 1
    if blocks < 5:
        return None
    beats = samples[onsets[:-1, None] + blank + np.arange(blocks * block)]
    beats = beats.reshape(-1, blocks, block).mean(axis=2)
    beats -= beats.mean(axis=1, keepdims=True)
    if not (energy := float((beats**2).sum(axis=1).mean())) > 0:
        return None
    lags = range(1, _LONGEST_PATTERN + 1)
    likeness = max(float((beats[lag:] * beats[:-lag]).sum(axis=1).mean()) for lag in lags)
    return likeness > _ALIKE * energy
