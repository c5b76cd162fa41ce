"""Which of several channels to leave out, so that they cannot spoil the rest."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.signals import checks
from eprig.analysis.signals.quality import FEWEST_SAMPLES, Quality, judge_quality

_WINDOW_S = 4.0
_MOST_WINDOWS = 7


def usual_quality(signal: ArrayLike, rate_hz: float, *, gaps_allowed: bool = False) -> Quality:
    """The commonest verdict on windows spread over a signal of any length."""
    samples = checks.as_series(signal)
    missing = np.isnan(samples)
    if missing.all() or (missing.any() and not gaps_allowed):
        reason = f"{missing.sum()} of {samples.size} samples are missing"
        return Quality("gapped", reason, float(missing.mean()) if samples.size else 1.0)
    samples = samples[~missing]
    if samples.size < FEWEST_SAMPLES:
        return Quality("good", None, 0.0)
    found = [judge_quality(samples[a:b], rate_hz) for a, b in windows(samples.size, rate_hz)]
    usual = Counter(each.verdict for each in found).most_common(1)[0][0]
    return next(each for each in found if each.verdict == usual)


def windows(samples: int, rate_hz: float) -> list[tuple[int, int]]:
    """Start and stop of the parts by which a signal is judged."""
    size = min(max(round(_WINDOW_S * rate_hz), FEWEST_SAMPLES), samples)
    starts = np.linspace(0, samples - size, min(samples // size, _MOST_WINDOWS))
    return [(int(start), int(start) + size) for start in starts]


def reasons_to_leave_out(qualities: Sequence[Quality], *, keep_noisy: bool) -> list[str | None]:
    """For each channel, why it should be left out, or None to keep it.

    Noise and hum count only against channels that are fewer than the good ones. Where most channels
    are like that, it is what the recording is, and the methods must cope.
    """
    verdicts = Counter(quality.verdict for quality in qualities)
    keep_noisy |= verdicts["noisy"] + verdicts["humming"] >= verdicts["good"]
    kept = ("good", "noisy", "humming") if keep_noisy else ("good",)
    return [None if q.verdict in kept else f"{q.verdict}: {q.reason}" for q in qualities]
