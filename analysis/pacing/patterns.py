"""The name of a conduction pattern, from the delay of each beat."""

import statistics
from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise

_USUAL_SHARE = 0.75  # of the beats or groups, for a pattern to be theirs
_ONE_TO_ONE_SHARE = 0.9  # of the beats: the first of a train often fail


def conduction_pattern(delays_ms: Sequence[float | None], tolerance_ms: float = 8.0) -> str | None:
    """Name the pattern of successive judged beats. None stands for one with no response.

    Delays within `tolerance_ms` of each other count as steady.
    """
    conducted = [delay for delay in delays_ms if delay is not None]
    if not conducted:
        return None
    runs = [list(run) for _, run in groupby(delays_ms, key=lambda delay: delay is None)]
    # The first and the last run may be parts of longer ones.
    pauses = [len(run) for run in runs[1:-1] if run[0] is None]
    groups = [[delay for delay in run if delay is not None] for run in runs if run[0] is not None]
    if pauses and (name := _block(groups, pauses, tolerance_ms)):
        return name
    missed = len(delays_ms) - len(conducted)
    late_start = delays_ms[0] is None and missed == 1
    if len(conducted) < _ONE_TO_ONE_SHARE * len(delays_ms) and not late_start:
        return "intermittent"
    return _one_to_one(conducted, tolerance_ms)


def _block(groups: list[list[float]], pauses: list[int], tolerance_ms: float) -> str | None:
    """A ratio that repeats, or delays that grow until a beat is dropped."""
    pause, pause_count = Counter(pauses).most_common(1)[0]
    if pause_count < _USUAL_SHARE * len(pauses):
        return None
    sizes = [len(group) for group in groups[1:-1] or groups[:1]]
    size, size_count = Counter(sizes).most_common(1)[0]
    ratio = f"{size + pause}:{size}" if size_count >= _USUAL_SHARE * len(sizes) else None
    longer = [group for group in groups if len(group) > 1]
    growing = sum(
        group[-1] - group[0] > tolerance_ms / 2
        and all(later > earlier - tolerance_ms / 2 for earlier, later in pairwise(group))
        for group in longer
    )
    if pause == 1 and growing >= max(2, _USUAL_SHARE * len(longer)):
        return f"Wenckebach {ratio}" if ratio else "Wenckebach"
    if ratio and len(pauses) >= 2 and len(sizes) >= min(size, 2):
        return f"{ratio} block"
    return None


def _one_to_one(delays_ms: list[float], tolerance_ms: float) -> str:
    steps_ms = [later - earlier for earlier, later in pairwise(delays_ms)]
    reversals = [earlier * later < 0 for earlier, later in pairwise(steps_ms)]
    if not reversals:
        return "1:1"
    usual_step_ms = statistics.median(map(abs, steps_ms))
    if all(reversals) and usual_step_ms > tolerance_ms / 4:
        return "1:1 with alternans"
    if statistics.mean(abs(step) > tolerance_ms for step in steps_ms) > 1 - _USUAL_SHARE:
        return "1:1 with a varying delay"
    return "1:1"
