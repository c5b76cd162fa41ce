"""What `activations` and `lorenz` share: their options, and each channel's activations."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, NamedTuple

from eprig.hal.errors import InputError
from eprig.tui.commands.analyze.metric import Result, Selection, given
from eprig.tui.commands.options import add_band

if TYPE_CHECKING:
    from eprig.analysis.activations.detector import Activations, DetectorSettings
    from eprig.analysis.signals.checks import Floats
    from eprig.device.files import Channel

_VALUES_AT_ONCE = 4_000_000  # channels go in groups, which keeps the work arrays small
_REFERENCE = "it is the ventricular reference"


class Detected(NamedTuple):
    """`signal` is what the detector saw. A channel that is left out has none."""

    channel: Channel
    signal: Floats | None
    activations: Activations


def add_detector_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--lead",
        choices=("electrogram", "ecg"),
        default="electrogram",
        help="ecg finds the QRS of a surface lead (default: electrogram)",
    )
    parser.add_argument(
        "--reference", metavar="C", help="a ventricular channel, whose far field is cancelled first"
    )
    parser.add_argument(
        "--cancelling",
        choices=("robust", "plain"),
        help="with --reference: plain is the published LMS filter (default: robust)",
    )
    add_band(parser, "--band-hz", "the detector's band (default: 10 80; for ecg, 5 15)")
    for flag, metavar, text in (
        ("--integration-ms", "MS", "the width of a deflection (default: 20; for ecg, 150)"),
        ("--refractory-ms", "MS", "deflections this close are one (default: 45; for ecg, 200)"),
        ("--split-ms", "MS", "how late a split potential may be; 0 counts each (default: 120)"),
        ("--threshold", "SHARE", "of the way from the noise up to the beats (default: 0.25)"),
    ):
        parser.add_argument(flag, type=float, metavar=metavar, help=text)


def described(selection: Selection, arguments: argparse.Namespace) -> Result:
    """The parameters in force, for the JSON."""
    reference = _reference(selection, arguments)
    settings = _settings(arguments)
    return {
        "lead": arguments.lead,
        "detector": asdict(settings) | {"band_hz": list(settings.band_hz)},
        "reference": reference and {"name": reference.name, "number": reference.number},
        "cancelling": reference and (arguments.cancelling or "robust"),
    }


def detect(selection: Selection, arguments: argparse.Namespace) -> Iterator[Detected]:
    """Every selected channel in turn, with times counted from the start of the selection."""
    import numpy as np

    from eprig.analysis.activations.cancelling import cancel_ventricular
    from eprig.analysis.activations.detector import Activations, detect_in_columns

    recording, settings = selection.recording, _settings(arguments)
    reference = _reference(selection, arguments)
    left_out = _left_out(selection, reference)
    ventricular = _ventricular(selection, reference) if reference else None
    at_once = max(_VALUES_AT_ONCE // (selection.stop - selection.start), 1)
    for first in range(0, len(selection.channels), at_once):
        group = selection.channels[first : first + at_once]
        found = {}
        if fit := [each for each in group if each not in left_out]:
            signals = np.column_stack([selection.signal(each) for each in fit])
            if ventricular is not None:
                method = {"method": arguments.cancelling} if arguments.cancelling else {}
                signals = cancel_ventricular(signals, ventricular, recording.rate_hz, **method)
            if np.isnan(signals).any():
                selection.notes.append("Samples are missing; no interval spans a gap.")
            results = detect_in_columns(signals, recording.rate_hz, settings)
            selection.notes.extend(results[0].notes)
            found = {each[0]: Detected(*each) for each in zip(fit, signals.T, results, strict=True)}
        for each in group:
            yield found.get(each) or Detected(each, None, Activations((), (), left_out[each]))
        selection.progress((first + len(group)) / len(selection.channels))


def _settings(arguments: argparse.Namespace) -> DetectorSettings:
    from eprig.analysis.activations.detector import DetectorSettings

    options = given(
        arguments, "integration_ms", "refractory_ms", "split_ms", "threshold", "band_hz"
    )
    return replace(DetectorSettings.preset(arguments.lead), **options)


def _reference(selection: Selection, arguments: argparse.Namespace) -> Channel | None:
    if arguments.reference is None:
        if arguments.cancelling:
            raise InputError("`--cancelling` needs a ventricular channel.", "Give `--reference C`.")
        return None
    reference = selection.recording.channel(arguments.reference)
    if selection.channels == (reference,):
        raise InputError(
            f"{reference.name} cannot be its own reference.", "Choose an atrial `--channel`."
        )
    return reference


def _left_out(selection: Selection, reference: Channel | None) -> dict[Channel, str]:
    """A gap counts against a channel only if the user did not name it and others have none."""
    import numpy as np

    atrial = [each for each in selection.channels if each != reference]
    gaps_allowed = selection.named or all(np.isnan(selection.signal(c)).any() for c in atrial)
    unfit = selection.unfit(gaps_allowed=gaps_allowed, among=atrial)
    return unfit | ({reference: _REFERENCE} if reference else {})


def _ventricular(selection: Selection, reference: Channel) -> Floats:
    from eprig.analysis.signals.screening import usual_quality

    signal = selection.signal(reference)
    quality = usual_quality(signal, selection.recording.rate_hz, gaps_allowed=True)
    if quality.verdict != "good":
        selection.notes.append(
            f"The reference {reference.name} is {quality.verdict} ({quality.reason}), "
            "so cancelling may be poor."
        )
    return signal
