"""Analysis of variance on main effects, for designs that need not be balanced."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from eprig.analysis.signals.checks import AnalysisError, Floats, as_series, require_choice

Levels = Sequence[Hashable]


@dataclass(frozen=True)
class Effect:
    """One factor's F, with its two degrees of freedom, or the reason why there is none."""

    factor: str
    f: float | None = None
    freedom: tuple[int, int] | None = None
    p: float | None = None
    reason: str | None = None


def anova(
    values: ArrayLike, factors: Mapping[str, Levels], *, unit: str | None = None
) -> tuple[Effect, ...]:
    """Each factor after all the others (type II), against the residual.

    `unit` names the factor that was sampled, such as the heart. Each other factor is then tested
    against how its effect differs between units, so more values from one unit are no more evidence.
    """
    observed = as_series(values, "values")
    if np.isnan(observed).any() or any(len(each) != observed.size for each in factors.values()):
        raise AnalysisError("each value must be a number, and have one level of every factor")
    if unit is not None:
        require_choice("unit", unit, *factors)
    return tuple(_effect(observed, factors, name, unit) for name in factors)


def _effect(values: Floats, factors: Mapping[str, Levels], name: str, unit: str | None) -> Effect:
    if len(set(factors[name])) < 2:
        return Effect(name, reason="it has only one level")

    def without(*names: str) -> tuple[float, int]:
        return _residual(values, [levels for key, levels in factors.items() if key not in names])

    full = without()
    effect, error = _less(without(name), full), full
    if unit is not None and name != unit:
        crossed = list(zip(factors[name], factors[unit], strict=True))
        if len(set(crossed)) == len(set(factors[unit])):  # no unit has two levels
            effect, error = _less(without(name, unit), without(unit)), _less(without(unit), full)
        else:
            error = _less(full, _residual(values, [*factors.values(), crossed]))
    if not effect[1]:
        return Effect(name, reason="it cannot be told apart from the other factors")
    if not error[1]:
        return Effect(name, reason="too few values are repeated to estimate the scatter")
    if error[0] <= 1e-20 * float(values @ values):
        return Effect(name, reason="the values have no scatter")
    f = effect[0] / effect[1] / (error[0] / error[1])
    return Effect(name, f, (effect[1], error[1]), float(fdtrc(effect[1], error[1], f)))


def _residual(values: Floats, factors: list[Levels]) -> tuple[float, int]:
    """The sum of squares that these factors leave, and its degrees of freedom."""
    columns = [[each == level for each in f] for f in factors for level in dict.fromkeys(f)]
    design = np.array([np.ones(values.size), *columns]).T
    weights, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-10)
    return float(np.sum((values - design @ weights) ** 2)), values.size - int(rank)


def _less(larger: tuple[float, int], smaller: tuple[float, int]) -> tuple[float, int]:
    return max(larger[0] - smaller[0], 0.0), larger[1] - smaller[1]
