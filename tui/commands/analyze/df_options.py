"""The options of the commands that rest on DF."""

import argparse
from typing import Any

from eprig.tui.commands.analyze.metric import Selection, given
from eprig.tui.commands.options import add_band, add_method

_LOOK_S = 8.0


def add_df_options(parser: argparse.ArgumentParser) -> None:
    add_method(
        parser,
        "robust finds the fundamental and gives nothing for noise; "
        "plain is the published highest peak",
    )
    parser.add_argument(
        "--domain",
        choices=("spectral", "time"),
        default="spectral",
        help="time gives one rate for each interval between beats (default: spectral)",
    )
    parser.add_argument(
        "--source",
        choices=("envelope", "signal"),
        help="signal suits fibrillation on a surface ECG (default: envelope, if there is one)",
    )
    parser.add_argument(
        "--segment-s", type=float, metavar="S", help="the length of a segment (default: 2)"
    )
    add_band(parser, "--search-hz", "the band in which to look (default: 1 20)")


def df_options(selection: Selection, arguments: argparse.Namespace) -> dict[str, Any]:
    options = given(arguments, "method", "domain", "source", "segment_s", "search_hz")
    if not arguments.source:
        robust_spectrum = arguments.method == "robust" and arguments.domain == "spectral"
        smooth = robust_spectrum and _all_smooth(selection)
        options["source"] = "signal" if smooth else "envelope"
        if smooth:
            selection.notes.append(
                "smooth waves have no envelope, so the spectrum is that of the signal itself"
            )
    return options


def _all_smooth(selection: Selection) -> bool:
    from eprig.analysis.frequency.spectra import is_smooth
    from eprig.analysis.signals.filters import df_band

    rate_hz = selection.recording.rate_hz
    stop = min(selection.stop, selection.start + round(_LOOK_S * rate_hz))
    openings = selection.stretch.read(selection.start, stop).T
    return all(is_smooth(each, rate_hz, 1.0, df_band(rate_hz)[0]) for each in openings)
