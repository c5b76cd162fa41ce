"""A dipole for every sample: the best point of a precomputed grid, refined by Gauss-Newton."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist

from eprig.analysis.dipole.beats import as_leads
from eprig.analysis.dipole.descent import Leads, Solution, covariance_mm2, descend
from eprig.analysis.dipole.field import CONDUCTIVITY_S_PER_M, field_gain
from eprig.analysis.dipole.preparation import PreparedBeat
from eprig.analysis.dipole.torso import FITTED_PARAMETERS, MIN_LEADS, Torso, check_positions
from eprig.analysis.dipole.trajectory import BAD_RNMSE, Trajectory, confidence_radius_mm
from eprig.analysis.signals.checks import AnalysisError, Floats, require_positive

_GRID_STEPS = 5.5  # to the radius
_OUTER = 0.3  # of the radius: the depth of the grid's outer part
_RIVAL = 2.5  # times the best grid point's misfit
_BATCH = 256  # samples, so that the work stays in the cache
_FLAT_MV = 1e-9
_AT_EDGE_MM = 0.01
_NEAR_ELECTRODE = 15  # a dipole within the radius over this of an electrode explains it alone


class DipoleSolver:
    """Fits dipoles for one set of electrodes. It keeps no state, so threads may share it."""

    def __init__(
        self,
        positions_mm: ArrayLike,
        torso: Torso | None = None,
        *,
        conductivity_s_per_m: float = CONDUCTIVITY_S_PER_M,
        bad_rnmse: float = BAD_RNMSE,
    ) -> None:
        require_positive(bad_rnmse=bad_rnmse)
        self.positions_mm = check_positions(positions_mm)
        self.torso = torso or Torso.around(self.positions_mm)
        self.bad_rnmse = bad_rnmse
        self._gain = field_gain(conductivity_s_per_m)
        _require_on(self.torso, self.positions_mm)
        self._grid_mm = _grid_mm(self.torso, self.positions_mm)
        outer = self.torso.depth_mm(self._grid_mm) < _OUTER * self.torso.radius_mm
        self._outer_points = min(max(1, int(outer.sum())), outer.size - 1)
        offsets = self.positions_mm.T[:, None] - self._grid_mm.T[:, :, None]
        fields = self.torso.radius_mm**2 * offsets / np.linalg.norm(offsets, axis=0) ** 3
        self._fields = fields.astype(np.float32)  # (3, points, leads)

    def fit(
        self,
        beat: PreparedBeat | ArrayLike,
        noise_mv: ArrayLike | None = None,
        *,
        used: ArrayLike | None = None,
        times_s: ArrayLike | None = None,
    ) -> Trajectory:
        """Fit a prepared beat, or (samples, leads) in mV that already have no baseline.

        The other arguments are for plain arrays: each lead's noise (unknown and equal if None),
        a mask of the leads to use, and each sample's time (its number if None).
        """
        if isinstance(beat, PreparedBeat):
            return self.fit(beat.signals_mv, beat.noise_mv, used=beat.used, times_s=beat.times_s)
        signals = as_leads(beat)
        mask = self._mask(signals.shape[1], used)
        noise = _noise_mv(noise_mv, mask)
        times = np.asarray(np.arange(len(signals)) if times_s is None else times_s, np.float64)
        if times.shape != (len(signals),):
            raise AnalysisError(f"times_s must hold one time for each of {len(signals)} samples")
        precision = float(np.linalg.norm(1 / noise))
        leads = Leads(np.ascontiguousarray(self.positions_mm[mask].T), 1 / noise / precision)
        signals = signals[:, mask]
        spans = np.ptp(signals, axis=1)
        fitted = np.flatnonzero(spans > _FLAT_MV)
        freedom = len(noise) - FITTED_PARAMETERS

        position, moment = np.full((2, len(signals), 3), np.nan)
        cost, rnmse = np.full((2, len(signals)), np.nan)
        covariance = np.full((len(signals), 3, 3), np.nan)
        bases = self._bases(mask, leads)
        for first in range(0, fitted.size, _BATCH):
            batch = fitted[first : first + _BATCH]
            data = leads.centred(signals[batch] * leads.weights)
            found = self._search(leads, bases, data)
            position[batch], moment[batch] = found.position_mm, found.moment / self._gain
            cost[batch], covariance[batch] = found.cost, covariance_mm2(found, freedom)
            rnmse[batch] = _rnmse(leads, data, found.residual)
        uncertainty = confidence_radius_mm(covariance, freedom)
        reasons = self._reasons(spans, rnmse, position, uncertainty)
        return Trajectory(
            times_s=times,
            position_mm=position,
            moment_ma_mm=moment,
            size_ma_mm=np.linalg.norm(moment, axis=1),
            chi2=cost * (np.nan if noise_mv is None else precision**2 / freedom),
            rnmse=rnmse,
            step_mm=np.linalg.norm(np.diff(position, axis=0, prepend=np.nan), axis=1),
            covariance_mm2=covariance,
            uncertainty_mm=uncertainty,
            bad_fit=np.array([reason is not None for reason in reasons]),
            reasons=reasons,
        )

    def _mask(self, count: int, used: ArrayLike | None) -> NDArray[np.bool_]:
        mask = np.ones(count, dtype=bool) if used is None else np.asarray(used, dtype=bool)
        if count != len(self.positions_mm) or mask.shape != (count,):
            raise AnalysisError(
                f"there are {len(self.positions_mm)} positions for {count} leads; give signals "
                "as (samples, leads), with a position and a mask entry for each lead"
            )
        if mask.sum() < MIN_LEADS:
            raise AnalysisError(
                f"too few leads: {mask.sum()} of {count} are usable, and a dipole needs "
                f"{MIN_LEADS}; check the electrodes' contact and the choice of beat"
            )
        return mask

    def _bases(self, mask: NDArray[np.bool_], leads: Leads) -> NDArray[np.float32]:
        """Three orthonormal maps at each grid point, which span all that a dipole there gives."""
        weights = np.zeros(mask.size, dtype=np.float32)
        weights[mask] = leads.weights
        weigh = (np.diag(weights) - np.outer(weights**2, weights))[:, mask]
        bases: NDArray[np.float32] = self._fields @ weigh
        for index, basis in enumerate(bases):
            for earlier in bases[:index]:
                basis -= np.einsum("pl,pl->p", basis, earlier)[:, None] * earlier
            basis /= np.sqrt(np.einsum("pl,pl->p", basis, basis) + 1e-20)[:, None]
        return bases

    def _search(self, leads: Leads, bases: NDArray[np.float32], data: Floats) -> Solution:
        """Refine each sample's dipole from its best grid point.

        False minima lie near the wall, so a start there is checked against a deep one.
        """
        maps = (data / np.linalg.norm(data, axis=1, keepdims=True)).astype(np.float32)
        parts = maps @ bases.transpose(0, 2, 1)
        misfit = 1 - np.einsum("isp,isp->sp", parts, parts)
        edge = self._outer_points
        starts = np.column_stack([misfit[:, :edge].argmin(1), edge + misfit[:, edge:].argmin(1)])
        costs = np.take_along_axis(misfit, starts, axis=1)
        best, second = np.take_along_axis(starts, costs.argsort(axis=1), axis=1).T
        close = np.flatnonzero((best < edge) & (costs[:, 1] < _RIVAL * costs[:, 0]))
        found = descend(leads, self.torso, data, self._grid_mm[best])
        if close.size:
            rival = descend(leads, self.torso, data[close], self._grid_mm[second[close]])
            found.keep_better(close, rival)
        return found

    def _reasons(
        self, spans_mv: Floats, rnmse: Floats, position_mm: Floats, uncertainty_mm: Floats
    ) -> tuple[str | None, ...]:
        """For each sample, the first reason why its fit is bad, or None."""
        clearance_mm = cdist(position_mm, self.positions_mm).min(axis=1)
        least_clearance_mm = self.torso.radius_mm / _NEAR_ELECTRODE
        faults = {
            "samples are missing": np.isnan(spans_mv),
            "every lead has the same value": spans_mv <= _FLAT_MV,
            "one dipole does not explain the leads": rnmse > self.bad_rnmse,
            "the fit ran into the torso's edge": self.torso.depth_mm(position_mm) < _AT_EDGE_MM,
            "it explains one electrode alone": clearance_mm < least_clearance_mm,
            "the leads hardly fix the position": uncertainty_mm > self.torso.radius_mm / 2,
        }
        words = [*faults, None]
        first = np.argmax([*faults.values(), np.ones(len(rnmse), dtype=bool)], axis=0)
        return tuple(words[index] for index in first.tolist())


def _rnmse(leads: Leads, data: Floats, residual: Floats) -> Floats:
    """The unweighted error over the measurement, both against the mean of the leads."""
    return np.asarray((residual / leads.weights).std(axis=1) / (data / leads.weights).std(axis=1))


def _noise_mv(noise_mv: ArrayLike | None, mask: NDArray[np.bool_]) -> Floats:
    noise = np.asarray(1.0 if noise_mv is None else noise_mv, dtype=np.float64)
    if noise.shape in ((), mask.shape):
        noise = np.broadcast_to(noise, mask.shape)[mask]
        if ((noise > 0) & np.isfinite(noise)).all():
            return noise
    raise AnalysisError("noise_mv must be above 0: one number, or one for each lead")


def _require_on(torso: Torso, positions_mm: Floats) -> None:
    """Refuse electrodes that lie far from the torso's surface."""
    apart_mm = float(np.median(np.abs(torso.depth_mm(positions_mm))))
    if apart_mm > torso.radius_mm / 2:
        raise AnalysisError(
            f"the electrodes lie about {apart_mm:.0f} mm from the surface of a torso of radius "
            f"{torso.radius_mm:g} mm; check its size, its centre and the unit of the positions"
        )


def _grid_mm(torso: Torso, positions_mm: Floats) -> Floats:
    """The starting points inside the torso, the shallowest first."""
    volume = torso.radius_mm**2 * max(torso.height_mm, torso.radius_mm) / 2
    spacing = min(volume ** (1 / 3) / _GRID_STEPS, torso.height_mm / 2)
    halves = np.full(3, torso.radius_mm)
    halves[torso.axis] = torso.height_mm / 2
    ticks = [spacing * np.arange(-(half // spacing), half // spacing + 1) for half in halves]
    points = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 3) + torso.centre_mm
    points = points[torso.depth_mm(points) > spacing / 5]
    # Next to an electrode, a dipole can explain that lead alone.
    clearance = cdist(points, positions_mm).min(axis=1)
    points = points[clearance > spacing / 3]
    return np.asarray(points[np.argsort(torso.depth_mm(points))])
