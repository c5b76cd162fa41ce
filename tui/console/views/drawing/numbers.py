"""Numbers and times, short enough for an axis or a cell."""

import math

ROUND_STEPS = (1, 2, 3, 5, 10)


def round_up(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return next((step * decade for step in ROUND_STEPS if step * decade >= value), value)


def figure(value: float) -> str:
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def tick(seconds: float) -> str:
    """Labels a time on an axis that may be only seconds long."""
    return clock(seconds, int(round(seconds, 1) % 1 > 0))


def clock(seconds: float, decimals: int = 0) -> str:
    minutes, rest = divmod(round(seconds, decimals), 60)
    return f"{minutes:.0f}:{rest:0{2 + decimals + bool(decimals)}.{decimals}f}"
