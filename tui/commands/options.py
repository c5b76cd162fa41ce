"""Flags that several commands take, so that each is spelt and checked one way."""

import math
from argparse import ArgumentParser, ArgumentTypeError


def positive_number(text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a number above 0")


def add_yes(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--yes", action="store_true", help="stand in for the operator, if the rig file allows that"
    )


def add_heart_options(parser: ArgumentParser) -> None:
    from eprig.device.client.launch import Options

    parser.add_argument(
        "--lesion",
        choices=("complete", "gap", "none"),
        default=Options.lesion,
        help="how the coil sits on the simulated heart (default: %(default)s)",
    )
    parser.add_argument(
        "--seed", type=_seed, default=0, metavar="N", help="which simulated heart (default: 0)"
    )


def _seed(text: str) -> int:
    if not text.isdecimal() or len(text) > 14:
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0, of at most 14 digits")
    return int(text)


def add_method(parser: ArgumentParser, difference: str) -> None:
    parser.add_argument(
        "--method",
        choices=("robust", "plain"),
        default="robust",
        help=f"{difference} (default: robust)",
    )


def add_channel_choice(parser: ArgumentParser) -> None:
    """For the commands that measure both TED and DF."""
    parser.add_argument(
        "--channel",
        action="append",
        default=[],
        metavar="C",
        help="a name or number, repeatable; TED uses the first and DF all "
        "(default: the far channel for TED, near and far for DF)",
    )
    parser.add_argument(
        "--stimulus", metavar="S", help="the channel that shows the stimuli (default: sync)"
    )
