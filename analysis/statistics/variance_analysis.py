"""Analysis of variance on main effects, for designs that need not be balanced."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.signals.checks import AnalysisError, Floats, as_series, require_choice

Levels = Sequence[Hashable]
_ROUNDING = 1e-20  # a sum of squares under this share of the values' own is rounding error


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


class _Squares(NamedTuple):
    """A sum of squares and its degrees of freedom."""

    total: float
    freedom: int

    def minus(self, smaller: "_Squares") -> "_Squares":
        return _Squares(max(self.total - smaller.total, 0.0), self.freedom - smaller.freedom)


def _effect(values: Floats, factors: Mapping[str, Levels], name: str, unit: str | None) -> Effect:
    """The F test of one factor, against the error term that suits the design."""
    from scipy import stats  # slow to load

    if len(set(factors[name])) < 2:
        return Effect(name, reason="it has only one level")

    def without(*names: str) -> _Squares:
        return _residual(values, [levels for key, levels in factors.items() if key not in names])

    full = without()
    effect, error = without(name).minus(full), full
    if unit is not None and name != unit:
        crossed = list(zip(factors[name], factors[unit], strict=True))
        if len(set(crossed)) == len(set(factors[unit])):  # no unit has two levels
            effect = without(name, unit).minus(without(unit))
            error = without(unit).minus(full)
        else:
            error = full.minus(_residual(values, [*factors.values(), crossed]))
    if not effect.freedom:
        return Effect(name, reason="it cannot be told apart from the other factors")
    if not error.freedom:
        return Effect(name, reason="too few values are repeated to estimate the scatter")
    if error.total <= _ROUNDING * float(values @ values):
        return Effect(name, reason="the values have no scatter")
    f = effect.total / effect.freedom / (error.total / error.freedom)
    p = float(stats.f.sf(f, effect.freedom, error.freedom))
    return Effect(name, f, (effect.freedom, error.freedom), p)


def _residual(values: Floats, factors: list[Levels]) -> _Squares:
    """What a least-squares fit of these factors leaves unexplained."""
    columns = [[each == level for each in f] for f in factors for level in dict.fromkeys(f)]
    design = np.array([np.ones(values.size), *columns]).T
    weights, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-10)
    return _Squares(float(np.sum((values - design @ weights) ** 2)), values.size - int(rank))
