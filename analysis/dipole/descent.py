"""Damped Gauss-Newton on every sample at once.

Data and model are both weighted by the leads' noise and freed of their common part, so the
recording's reference drops out. Moments here are in the units of a field with a gain of one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eprig.analysis.dipole.torso import FITTED_PARAMETERS, Torso
from eprig.analysis.signals.checks import Floats, Indices

_MAX_ROUNDS = 30
_MAX_STEP = 0.25  # of the torso's radius
# A step that lowers χ² by less than this much of one degree of freedom is lost in the noise.
_SETTLED = 0.003
_SOFTENING_MM2 = 1e-6  # keeps the field finite at an electrode
_EYE = np.eye(3)
_GROW, _SHRINK = 1.5, 3  # factors on the step, after one that helped and one that did not


@dataclass(frozen=True, eq=False)
class Leads:
    """The leads used in a fit.

    `positions_mm` is (3, leads), and `weights` are inverse noise, scaled to unit length.
    """

    positions_mm: Floats
    weights: Floats

    def centred(self, weighted: Floats) -> Floats:
        """Remove what a change of reference could explain."""
        return weighted - (weighted @ self.weights)[..., None] * self.weights


@dataclass(eq=False)
class Solution:
    """A dipole for each sample, with its misfit.

    `curvature` is JᵀJ for the position once the moment has been eliminated.
    """

    position_mm: Floats
    moment: Floats
    residual: Floats
    cost: Floats
    curvature: Floats
    gradient: Floats

    def keep_better(self, rows: Indices, rival: "Solution") -> NDArray[np.bool_]:
        """Take the rival's solution for those of these rows where it fits better, and say which."""
        better = rival.cost < self.cost[rows]
        for name, values in vars(rival).items():
            getattr(self, name)[rows[better]] = values[better]
        return better


def descend(leads: Leads, torso: Torso, data: Floats, start_mm: Floats) -> Solution:
    """Refine each sample's position from its start until the fit settles, inside the torso."""
    best = evaluate(leads, data, start_mm.copy())
    freedom = data.shape[1] - FITTED_PARAMETERS
    floor = 1e-12 * np.einsum("sl,sl->s", data, data)
    reach = np.ones(len(data))
    active = np.arange(len(data))
    longest_mm = _MAX_STEP * torso.radius_mm
    for _ in range(_MAX_ROUNDS):
        gradient, here = best.gradient[active], best.position_mm[active]
        step = np.linalg.solve(_regular(best.curvature[active]), gradient[..., None])[..., 0]
        length = np.sqrt(np.einsum("si,si->s", step, step))
        step *= (reach[active] * longest_mm / np.maximum(length, longest_mm))[:, None]
        there = torso.nearest_inside(here + step)
        promise = np.einsum("si,si->s", there - here, gradient)
        moving = promise > _SETTLED * best.cost[active] / freedom + floor[active]
        active = active[moving]
        if not active.size:
            break
        better = best.keep_better(active, evaluate(leads, data[active], there[moving]))
        reach[active] = np.where(
            better, np.minimum(1, _GROW * reach[active]), reach[active] / _SHRINK
        )
    return best


def evaluate(leads: Leads, data: Floats, position_mm: Floats) -> Solution:
    """The best moment at each position, and how the misfit changes about there."""
    offsets = leads.positions_mm - position_mm[:, :, None]
    inverse2 = 1 / (np.einsum("sil,sil->sl", offsets, offsets) + _SOFTENING_MM2)
    inverse3 = inverse2 * np.sqrt(inverse2) * leads.weights
    # The field of a dipole is linear in its moment, and so is the field's slope. Rows: the three
    # unit fields, their slopes for the fitted moment, the common part, and the data.
    rows = np.empty((len(data), 8, data.shape[1]))
    field = np.multiply(offsets, inverse3[:, None], out=rows[:, :3])
    rows[:, 6], rows[:, 7] = leads.weights, data
    first = field @ rows[:, 6:].transpose(0, 2, 1)
    common = first[:, :, :1]
    gram = field @ field.transpose(0, 2, 1) - common * common.transpose(0, 2, 1)
    inverse = np.linalg.inv(_regular(gram))
    moment = inverse @ first[:, :, 1:]
    model = (moment.transpose(0, 2, 1) @ field)[:, 0]
    rows[:, 7] -= leads.centred(model)
    slope = np.multiply(offsets, (3 * model * inverse2)[:, None], out=rows[:, 3:6])
    slope -= moment * inverse3[:, None]
    second = slope @ rows.transpose(0, 2, 1)
    commons = np.concatenate([common[:, :, 0], second[:, :, 6]], axis=1)
    products = second[:, :, :6] - second[:, :, 6:7] * commons[:, None]
    mixed = products[:, :, :3]
    curvature = products[:, :, 3:] - mixed @ inverse @ mixed.transpose(0, 2, 1)
    cost = np.einsum("sl,sl->s", rows[:, 7], rows[:, 7])
    return Solution(position_mm, moment[:, :, 0], rows[:, 7], cost, curvature, second[:, :, 7])


def covariance_mm2(solution: Solution, freedom: int) -> Floats:
    """s²(JᵀJ)⁻¹ for the position."""
    # Beside an electrode, rounding can leave the curvature below zero in some direction.
    values, axes = np.linalg.eigh(solution.curvature)
    values = np.maximum(values, 1e-11 * np.abs(values).max(axis=1, keepdims=True) + 1e-100)
    inverse = axes / values[:, None] @ axes.transpose(0, 2, 1)
    return np.asarray(inverse * (solution.cost / freedom)[:, None, None])


def _regular(matrices: Floats) -> Floats:
    """Add a tiny ridge, so that no matrix is singular."""
    trace = np.abs(np.einsum("sii->s", matrices))
    return np.asarray(matrices + (1e-11 * trace + 1e-150)[:, None, None] * _EYE)
