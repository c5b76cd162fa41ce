"""`--species` and `--setting`, for every command that measures a recording."""

import argparse

from eprig.analysis.signals.errors import AnalysisError
from eprig.analysis.signals.species import DEFAULT, SETTINGS, SPECIES
from eprig.device.measure.species import SpeciesChoice


def add_species_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--species",
        choices=SPECIES,
        metavar="S",
        help=f"sets bands, blanking, refractory times and thresholds: {', '.join(SPECIES)} "
        "(default: the rig file's, or settings for hearts no quicker than a rabbit's)",
    )
    parser.add_argument(
        "--setting",
        action="append",
        default=[],
        type=_setting,
        metavar="NAME=VALUE",
        help=f"change one of those, repeatable; a band is LOW,HIGH: {', '.join(SETTINGS)}",
    )


def species_choice(arguments: argparse.Namespace) -> SpeciesChoice:
    return SpeciesChoice(arguments.species, dict(arguments.setting))


def _setting(text: str) -> tuple[str, object]:
    name, _, written = text.partition("=")
    name = name.strip().replace("-", "_")
    try:
        numbers = [float(each) for each in written.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not like blank_ms=5 or search_hz=2,50"
        ) from None
    value = numbers[0] if len(numbers) == 1 else tuple(numbers)
    try:
        DEFAULT.overridden(**{name: value})
    except AnalysisError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return name, value
