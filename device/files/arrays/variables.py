"""The named contents of a MATLAB or NumPy file, listed without loading the large ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Order = Literal["C", "F"]

DEEPEST_STRUCT = 8
LONGEST_LABELS = 1 << 16  # characters


@dataclass(frozen=True)
class Array:
    """An array of real numbers in a file. `piece` reads one slice for each axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    piece: Callable[[tuple[slice, ...]], NDArray[Any]]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def whole(self) -> NDArray[Any]:
        return self.piece((slice(None),) * len(self.shape))


@dataclass
class Variables:
    """The variables that a file holds, by name. A struct's fields are named `struct.field`."""

    arrays: dict[str, Array] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)


def mapped(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], order: Order
) -> Array:
    """An array that lies uncompressed in a file. The map lasts as long as the piece does."""
    path = path.absolute()
    claimed = math.prod(shape) * dtype.itemsize
    held = path.stat().st_size - offset
    if min(shape, default=0) < 0 or claimed > held:
        raise ValueError(f"it claims an array of {claimed:,} bytes where {held:,} are left")

    def piece(index: tuple[slice, ...]) -> NDArray[Any]:
        return np.asarray(np.memmap(path, dtype, "r", offset, shape, order)[index])

    return Array(shape, dtype, piece)


def unpacked(
    unpack: Callable[[], bytes | bytearray],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    order: Order,
) -> Array:
    """A compressed array, which can only be had whole. It is unpacked at first use, and kept."""
    kept: list[NDArray[Any]] = []

    def piece(index: tuple[slice, ...]) -> NDArray[Any]:
        if not kept:
            kept.append(np.frombuffer(unpack(), dtype).reshape(shape, order=order))
        return np.asarray(kept[0][index])

    return Array(shape, dtype, piece)
