"""The rig file's `species` and `[analysis]` table, which together give the analysis settings."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from eprig.analysis.signals.errors import AnalysisError
from eprig.analysis.signals.species import DEFAULT, SETTINGS, SPECIES, Profile, species_profile
from eprig.device.text import toml_file
from eprig.hal.errors import InputError
from eprig.hal.settings import Problem, nearest

_FORMAT_VERSION = 1


def profile_problems(document: Mapping[str, Any]) -> list[Problem]:
    """What is wrong with the two. A value of the wrong type is left to the rig file's reader."""
    problems = []
    species, table = document.get("species"), document.get("analysis")
    if isinstance(species, str) and species not in SPECIES:
        message = f"Unknown species `{species}`. Choose from {', '.join(SPECIES)}."
        problems.append(Problem(("species",), message))
    for key, value in table.items() if isinstance(table, Mapping) else ():
        if key not in SETTINGS:
            problems.append(
                Problem(("analysis", key), f"Unknown key `{key}`. {nearest(key, SETTINGS)}")
            )
            continue
        try:
            DEFAULT.overridden(**{key: value})
        except AnalysisError as error:
            problems.append(Problem(("analysis", key), f"{error}."))
    return problems


@lru_cache(maxsize=4)  # each of an experiment's recordings asks
def stored_profile(rig_text: str) -> Profile:
    """Of a rig file that was accepted once. Its drivers need not be installed any more."""
    try:
        document = toml_file.parse(rig_text, "the rig file", _FORMAT_VERSION)
        return species_profile(document.get("species")).overridden(**document.get("analysis", {}))
    except (InputError, AnalysisError, TypeError):
        return DEFAULT
