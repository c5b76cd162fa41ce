"""Fitted dipoles, and what their uncertainty means."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

from eprig.analysis.dipole.torso import Vector, as_vector
from eprig.analysis.signals.checks import Floats

BAD_RNMSE = 0.35  # with a larger error, one dipole does not explain the leads
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Dipole:
    """One instant's dipole. Only a position and a moment are needed to restore a stored target.

    `uncertainty_mm` is the radius that holds the position 95 times in 100, if the model is right.
    """

    position_mm: Vector
    moment_ma_mm: Vector
    uncertainty_mm: float = 0.0
    time_s: float = 0.0
    rnmse: float = 0.0
    chi2: float | None = None
    step_mm: float | None = None
    covariance_mm2: tuple[Vector, ...] | None = None
    bad_fit: bool = False

    @property
    def size_ma_mm(self) -> float:
        return float(np.linalg.norm(self.moment_ma_mm))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The dipoles of a beat, a row for each sample.

    A sample that has no dipole is NaN throughout, and `at` gives None. `chi2` is per degree of
    freedom, and NaN if the noise is unknown. `reasons` says why each `bad_fit` is one, and is None
    elsewhere.
    """

    times_s: Floats
    position_mm: Floats
    moment_ma_mm: Floats
    size_ma_mm: Floats
    chi2: Floats
    rnmse: Floats
    step_mm: Floats
    covariance_mm2: Floats
    uncertainty_mm: Floats
    bad_fit: NDArray[np.bool_]
    reasons: tuple[str | None, ...]

    def __len__(self) -> int:
        return len(self.times_s)

    @property
    def sd_mm(self) -> Floats:
        """The standard deviations of x, y and z."""
        return np.sqrt(np.diagonal(self.covariance_mm2, axis1=1, axis2=2))

    def index_at(self, time_s: float) -> int:
        return int(np.abs(self.times_s - time_s).argmin())

    def at(self, index: int) -> Dipole | None:
        if np.isnan(self.rnmse[index]):
            return None
        chi2, step_mm = float(self.chi2[index]), float(self.step_mm[index])
        return Dipole(
            as_vector(self.position_mm[index]),
            as_vector(self.moment_ma_mm[index]),
            float(self.uncertainty_mm[index]),
            float(self.times_s[index]),
            float(self.rnmse[index]),
            None if np.isnan(chi2) else chi2,
            None if np.isnan(step_mm) else step_mm,
            tuple(as_vector(row) for row in self.covariance_mm2[index]),
            bool(self.bad_fit[index]),
        )


def confidence_radius_mm(covariance_mm2: Floats, freedom: int) -> Floats:
    """The radius that holds the position with a chance of CONFIDENCE, for each covariance.

    Their scale was estimated with `freedom` degrees of freedom. The squared error is a sum of three
    unequal χ², taken as one with the same mean and variance.
    """
    total = np.einsum("sii->s", covariance_mm2)
    squares = np.einsum("sij,sij->s", covariance_mm2, covariance_mm2)
    axes = np.divide(total**2, squares, out=np.ones_like(total), where=squares > 0)
    known = np.array([1.0, 1.25, 1.5, 2.0, 2.5, 3.0])
    return np.asarray(np.sqrt(total * np.interp(axes, known, fdtri(known, freedom, CONFIDENCE))))
