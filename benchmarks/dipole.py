"""The dipole solver's accuracy, and its speed beside the published grid search."""

import argparse
import statistics
import sys

import numpy as np

from benchmarks.costs import time_call, with_cpu_s
from benchmarks.figures import Figure, show
from eprig.analysis.dipole import TEST_TORSO, DipoleSolver
from tests.analysis.made_dipoles import LEADS_MM, noisy_maps, random_dipoles

RUNS = 5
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


def accuracy(solver, cases):
    for share, target_mm in ERROR_TARGETS_MM.items():
        for reach in (0.8, 0.4):
            positions, moments = random_dipoles(cases, seed=1, reach=reach)
            found = solver.fit(noisy_maps(positions, moments, share, seed=2), share)
            errors = np.linalg.norm(found.position_mm - positions, axis=1)
            median, covered = np.median(errors), np.mean(errors <= found.uncertainty_mm)
            # The deepest dipoles alone show the worst that the noise does.
            limit_mm = target_mm if reach == 0.8 else None
            what = f"Median error, {share:.0%} noise, central {reach:.0%}"
            yield Figure(what, median, "mm", limit_mm, note=f"mean χ² {found.chi2.mean():.2f}")
            yield Figure("  within the 95% radius", 100 * covered, "%", 97, 93)


def speed(solver):
    """A beat whose moment grows out of the noise and fades, so that hard samples count too."""
    phase = np.linspace(0, 1, BEAT_SAMPLES)[:, None]
    positions = (30, 40, -20) + phase * (-45, -30, 40)
    moments = np.hstack([np.cos(2 * phase), np.sin(2 * phase), phase])
    maps = noisy_maps(positions, moments, 0.01 / (0.02 + np.sin(np.pi * phase) ** 2), seed=3)
    search, ours, theirs = GridSearch(), [], []
    for _ in range(RUNS):
        ours.append(time_call(lambda: solver.fit(maps, 1.0), 9).cpu_s)
        searched, taken_s = with_cpu_s(lambda: [search.fit(each) for each in maps])
        theirs.append(taken_s)
    ours_ms, theirs_ms = (1000 * statistics.median(each) / BEAT_SAMPLES for each in (ours, theirs))
    ratios = solver.fit(maps, 1.0).chi2 * (len(LEADS_MM) - 7) / [cost for _, cost in searched]
    yield Figure("Dipole fit, a sample over a beat", ours_ms, "CPU ms", 0.2)
    note = f"{theirs_ms:.1f} ms"
    yield Figure(
        "  rate over the grid search's", theirs_ms / ours_ms, "times", least=100, note=note
    )
    yield Figure("  worst χ² over its", ratios.max(), "", 1.001, note=f"mean {ratios.mean():.3f}")


def measure(cases):
    solver, taken_s = with_cpu_s(DipoleSolver, LEADS_MM, TEST_TORSO)
    yield Figure("Setting up the solver", 1000 * taken_s, "CPU ms")
    yield from accuracy(solver, cases)
    yield from speed(solver)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20_000, help="for each median error")
    return show(measure(parser.parse_args().cases))


if __name__ == "__main__":
    sys.exit(main())
