"""Lists the variables of a MAT-file of version 7.3, which is HDF5 with the axes reversed."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.arrays.variables import DEEPEST_STRUCT, LONGEST_LABELS, Array, Variables
from eprig.device.files.libraries import require
from eprig.device.files.limits import MOST_CHANNELS, check_claim, check_loadable


def list_hdf5(path: Path) -> Variables:
    h5py = require("h5py", f"Reading {path.name}, a MATLAB 7.3 file,")
    found = Variables()
    seen = set()

    def visit(group: Any, prefix: str) -> None:
        for key in group:
            # MATLAB writes no links, and one could lead to another file.
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            item = group[key]
            if not isinstance(item, h5py.Group):
                _add(found, path.absolute(), prefix + key, item)
            elif item not in seen and "MATLAB_sparse" not in item.attrs:
                seen.add(item)
                if prefix.count(".") < DEEPEST_STRUCT:
                    visit(item, f"{prefix}{key}.")

    with h5py.File(path, "r", locking=False) as file:
        visit(file, "")
    return found


def _add(found: Variables, path: Path, name: str, dataset: Any) -> None:
    if {"MATLAB_empty", "MATLAB_object_decode"} & set(dataset.attrs):
        return
    if dataset.external or dataset.is_virtual:
        return
    if _is_text(dataset):
        found.texts[name] = _rows(dataset)
    elif _class(dataset) == "cell" and dataset.size <= MOST_CHANNELS:
        cells = [dataset.file[each] for each in dataset[()].ravel()]
        if all(map(_is_text, cells)):
            found.texts[name] = [_rows(each)[0] for each in cells]
    elif dataset.dtype.kind in "iuf" and _class(dataset) != "char":
        found.arrays[name] = _array(path, dataset)


def _class(item: Any) -> str:
    stated = item.attrs.get("MATLAB_class", "")
    return stated.decode("latin-1") if isinstance(stated, bytes) else str(stated)


def _is_text(item: Any) -> bool:
    return _class(item) == "char" and item.size <= LONGEST_LABELS


def _rows(dataset: Any) -> list[str]:
    if "MATLAB_empty" in dataset.attrs:
        return [""]
    rows = np.atleast_2d(dataset[()].T).astype("<u2")
    return [row.tobytes().decode("utf-16-le", "replace").strip("\0 ") for row in rows]


def _array(path: Path, dataset: Any) -> Array:
    if dataset.chunks is None:
        check_claim(path.name, dataset.nbytes, path.stat().st_size)
    else:
        check_loadable(path.name, math.prod(dataset.chunks) * dataset.dtype.itemsize)
        # HDF5 would read the missing parts as zeros.
        sides = zip(dataset.shape, dataset.chunks, strict=True)
        if dataset.id.get_num_chunks() < math.prod(-(-side // chunk) for side, chunk in sides):
            raise ValueError(f"{dataset.name[1:]} claims more numbers than it holds")
    place = dataset.name

    def piece(index: tuple[slice, ...]) -> NDArray[Any]:
        with require("h5py", f"Reading {path.name}").File(path, "r", locking=False) as file:
            return np.asarray(file[place][index[::-1]]).T

    return Array(dataset.shape[::-1], dataset.dtype, piece)
