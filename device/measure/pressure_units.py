"""The units in which a pressure may come."""

_MMHG_PER_UNIT = {
    "mmHg": 1.0,
    "kPa": 7.50062,
    "cmH2O": 0.735559,
    "Pa": 0.00750062,
    "hPa": 0.750062,
    "mbar": 0.750062,
    "Torr": 1.0,
    "psi": 51.7149,
}
_BY_SPELLING = {unit.casefold(): scale for unit, scale in _MMHG_PER_UNIT.items()}
PRESSURE_UNITS = tuple(_MMHG_PER_UNIT)


def mmhg_per_unit(unit: str) -> float | None:
    """The mmHg in one of a unit; None for one that is unknown or no pressure."""
    if unit.strip() == "pA":  # a patch clamp's current, which folds to the pascal
        return None
    return _BY_SPELLING.get(unit.casefold().replace(" ", "").replace("₂", "2"))
