"""The rows of a comparison's table, for its command and the report."""

from eprig.device.measure.comparison import Comparison, Used
from eprig.tui.text.tables import ABSENT, figure


def ted_rows(comparison: Comparison) -> list[list[str]]:
    ted = comparison.ted
    return [
        [
            "TED, median",
            figure(ted.before_ms, ".1f", "ms"),
            figure(ted.after_ms, ".1f", "ms"),
            figure(ted.ratio, ".2f"),
        ],
        [
            f"  {ted.confidence:.0%} interval",
            _interval(ted.before_interval_ms, ".1f"),
            _interval(ted.after_interval_ms, ".1f"),
            _interval(ted.ratio_interval, ".2f"),
        ],
        [
            "  beats with a delay",
            *_shares((ted.n_before, ted.n_after), comparison.ted_used),
            "after / before",
        ],
    ]


def df_rows(comparison: Comparison) -> list[list[str]]:
    df = comparison.df
    return [
        [
            "DF variance",
            figure(df.variance_before_hz2, ".3g", "Hz²"),
            figure(df.variance_after_hz2, ".3g", "Hz²"),
            figure(df.variance_ratio, ".3g"),
        ],
        [
            f"  {df.confidence:.0%} interval",
            _interval(df.before_interval_hz2, ".2g"),
            _interval(df.after_interval_hz2, ".2g"),
            _interval(df.ratio_interval, ".3g"),
        ],
        [
            "  segments with a DF",
            *_shares((df.n_before, df.n_after), comparison.df_used),
            "before / after",
        ],
        [
            "  mean DF",
            figure(df.mean_before_hz, ".2f", "Hz"),
            figure(df.mean_after_hz, ".2f", "Hz"),
            "",
        ],
        ["  p of a fall", "", "", figure(df.p, ".2g")],
        ["  p by F, as published", "", "", figure(df.f_p, ".2g")],
    ]


def _interval(bounds: tuple[float, float] | None, style: str) -> str:
    return ABSENT if bounds is None else "–".join(figure(bound, style) for bound in bounds)


def _shares(counts: tuple[int, int], used: tuple[Used, Used]) -> list[str]:
    return [f"{count} of {side.examined}" for count, side in zip(counts, used, strict=True)]
