"""The grid that tissue, heat and electrodes share. The coil lies along y = 0."""

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float32]  # one value a cell, row after row
Point = tuple[float, float]  # x and y in mm from the centre of the sheet

SIDE = 64
CELLS = SIDE * SIDE
CELL_MM = 0.9

_AXIS_MM = (np.arange(SIDE) - (SIDE - 1) / 2) * CELL_MM
X_MM = np.tile(_AXIS_MM, SIDE)
Y_MM = np.repeat(_AXIS_MM, SIDE)


def distance_mm(point: Point) -> NDArray[np.float64]:
    return np.asarray(np.hypot(X_MM - point[0], Y_MM - point[1]))


def patchiness(rng: np.random.Generator, size_mm: float) -> NDArray[np.float64]:
    """A smooth random field between -1 and 1, with patches of about the given radius."""
    blur = np.exp(-0.5 * ((_AXIS_MM[:, None] - _AXIS_MM) / size_mm) ** 2)
    blur /= np.linalg.norm(blur, axis=1, keepdims=True)
    field = (blur @ rng.standard_normal((SIDE, SIDE)) @ blur.T).ravel()
    return np.asarray(np.tanh((field - field.mean()) / field.std()))


class Diffusion:
    """Exchange between neighbouring cells of one field. Nothing crosses the sheet's edge."""

    def __init__(self, field: Field, coupling: Field) -> None:
        # Views and buffers are made once: at this size, making them costs as much as the sums.
        self._left, self._right = field[:-1], field[1:]
        self._below, self._above = field[:-SIDE], field[SIDE:]
        along, across = np.zeros(CELLS + 1, np.float32), np.zeros(CELLS + SIDE, np.float32)
        self._along, self._across = along[1:-1], across[SIDE:-SIDE]
        self._faces = along[1:], along[:-1], across[SIDE:], across[:-SIDE]
        self._inflow = np.zeros(CELLS, np.float32)
        self.couple(coupling)

    def couple(self, coupling: Field) -> None:
        """Set the share of a difference that each cell lets through in one step."""
        self._along_coupling = np.minimum(coupling[:-1], coupling[1:])
        self._along_coupling[SIDE - 1 :: SIDE] = 0  # a row's end does not touch the next row
        self._across_coupling = np.minimum(coupling[:-SIDE], coupling[SIDE:])

    def inflow(self) -> Field:
        """What each cell gains in one step. The next call overwrites the array."""
        np.subtract(self._right, self._left, out=self._along)
        self._along *= self._along_coupling
        np.subtract(self._above, self._below, out=self._across)
        self._across *= self._across_coupling
        from_right, to_left, from_above, to_below = self._faces
        np.subtract(from_right, to_left, out=self._inflow)
        self._inflow += from_above
        self._inflow -= to_below
        return self._inflow
