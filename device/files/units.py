"""The many spellings of a voltage's unit, and the one that eprig uses for each."""

_MV_PER_UNIT = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}
# Folded to lower case, since nobody records megavolts. That also makes both signs for micro one.
_SPELLINGS = {
    spelling: unit
    for unit, prefix in (("V", ""), ("mV", "milli"), ("uV", "micro"), ("nV", "nano"))
    for spelling in (unit.casefold(), f"{prefix}volt", f"{prefix}volts")
} | {"μv": "uV", "mmhg": "mmHg", "amps": "A"}


def usual_spelling(unit: str) -> str:
    """The usual spelling of a unit. One that is not known here stays as it was written."""
    return _SPELLINGS.get(unit.strip().casefold(), unit.strip())


def mv_per_unit(unit: str) -> float | None:
    """The mV in one of a unit; None for a unit that is unknown or no voltage."""
    return _MV_PER_UNIT.get(usual_spelling(unit))
