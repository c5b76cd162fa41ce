"""The dipole solver's accuracy, and its speed beside the published grid search."""

import statistics
import sys
import time

import numpy as np

from eprig.analysis.dipole import TEST_TORSO, DipoleSolver
from tests.analysis.made_dipoles import LEADS_MM, noisy_maps, random_dipoles

RUNS = 5
CASES = 20_000
BEAT_SAMPLES = 120
ERROR_TARGETS_MM = {0.01: 0.3, 0.05: 1.2}


class GridSearch:
    """As published: a 15 mm grid over the torso, then finer ones round its best, down to 1 mm.

    Each grid is solved for all its points at once.
    """

    def __init__(self):
        ticks = np.arange(-120.0, 121.0, 15.0)
        points = _cube(ticks)
        self._coarse = points[TEST_TORSO.depth_mm(points) > 1]
        self._finer = [_cube(np.arange(-3, 4) * 5.0), _cube(np.arange(-5, 6) * 1.0)]

    def fit(self, map_mv):
        """The position, and the sum of the squared errors."""
        data = map_mv - map_mv.mean()
        position, cost = self._best(self._coarse, data)
        for offsets in self._finer:
            points = position + offsets
            position, cost = self._best(points[TEST_TORSO.depth_mm(points) > 1], data)
        return position, cost

    def _best(self, points, data):
        offsets = LEADS_MM.T - points[:, :, None]
        squares = np.einsum("pil,pil->pl", offsets, offsets)
        fields = offsets / (squares * np.sqrt(squares))[:, None]
        fields -= fields.mean(axis=2, keepdims=True)
        products = fields @ data
        moments = np.linalg.solve(fields @ fields.transpose(0, 2, 1), products[..., None])[..., 0]
        costs = data @ data - np.einsum("pi,pi->p", moments, products)
        return points[costs.argmin()], costs.min()


def _cube(ticks):
    return np.stack(np.meshgrid(ticks, ticks, ticks), axis=-1).reshape(-1, 3)


def verdict(text, met):
    print(f"{text}{'' if met else '  MISSED'}")
    return met


def accuracy(solver):
    met = []
    for share, target_mm in ERROR_TARGETS_MM.items():
        for reach in (0.8, 0.4):
            positions, moments = random_dipoles(CASES, seed=1, reach=reach)
            found = solver.fit(noisy_maps(positions, moments, share, seed=2), share)
            errors = np.linalg.norm(found.position_mm - positions, axis=1)
            median, covered = np.median(errors), np.mean(errors <= found.uncertainty_mm)
            # The deepest dipoles alone show the worst that the noise does.
            limit_mm = target_mm if reach == 0.8 else None
            text = (
                f"{share:.0%} noise, central {reach:.0%}: median error {median:.3f} mm "
                f"({f'target {limit_mm}' if limit_mm else 'deep only'}), {covered:.1%} within "
                f"the 95% radius, mean χ² {found.chi2.mean():.2f}"
            )
            met.append(verdict(text, median <= (limit_mm or np.inf) and abs(covered - 0.95) < 0.02))
    return met


def seconds(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def speed(solver):
    """A beat whose moment grows out of the noise and fades, so that hard samples count too."""
    phase = np.linspace(0, 1, BEAT_SAMPLES)[:, None]
    positions = (30, 40, -20) + phase * (-45, -30, 40)
    moments = np.hstack([np.cos(2 * phase), np.sin(2 * phase), phase])
    maps = noisy_maps(positions, moments, 0.01 / (0.02 + np.sin(np.pi * phase) ** 2), seed=3)
    search, ours, theirs = GridSearch(), [], []
    for _ in range(RUNS):
        fits = [seconds(lambda: solver.fit(maps, 1.0)) for _ in range(9)]
        ours.append(statistics.median(taken for taken, _ in fits))
        taken, searched = seconds(lambda: [search.fit(each) for each in maps])
        theirs.append(taken)
    ours_ms, theirs_ms = (1000 * statistics.median(each) / BEAT_SAMPLES for each in (ours, theirs))
    ratios = fits[0][1].chi2 * (len(LEADS_MM) - 7) / [cost for _, cost in searched]
    ratio = theirs_ms / ours_ms
    return [
        verdict(f"{ours_ms:.3f} ms a sample over a beat (target 0.2)", ours_ms <= 0.2),
        verdict(f"{theirs_ms:.1f} ms by grid search: {ratio:.0f} times (target 100)", ratio >= 100),
        verdict(
            f"χ² over the grid search's: mean {ratios.mean():.3f}, worst {ratios.max():.4f}",
            ratios.max() <= 1.001,
        ),
    ]


def main():
    taken, solver = seconds(lambda: DipoleSolver(LEADS_MM, TEST_TORSO))
    print(f"Times are of CPU. Setting up took {1000 * taken:.0f} ms.")
    return 0 if all([*accuracy(solver), *speed(solver)]) else 1


if __name__ == "__main__":
    sys.exit(main())
