"""Keeps a parsed table: in memory while it is small, then in a nameless temporary file."""

import tempfile
import threading
import weakref
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eprig.hal.errors import InputError

_MOST_BYTES_IN_MEMORY = 32 << 20
_VALUE_BYTES = 8


class Spool:
    """Holds a table's parsed values for later reading.

    Each piece is stored column by column, so one channel is read without the others.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._starts = [0]
        self._lock = threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @property
    def rows(self) -> int:
        return self._starts[-1]

    def append(self, table: NDArray[np.float64]) -> None:
        """Adds rows. It may be called only before the first `read`."""
        try:
            self._file.write(table.tobytes(order="F"))
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot keep a long table in the temporary folder: {error.strerror}.",
                "Free some space there, or set TMPDIR to another folder.",
            ) from error
        self._starts.append(self.rows + len(table))

    def read(self, columns: Sequence[int], start: int, stop: int) -> NDArray[np.float64]:
        values = np.empty((stop - start, len(columns)))
        row = start
        with self._lock:
            while row < stop:
                piece = bisect_right(self._starts, row)
                first, end = self._starts[piece - 1 : piece + 1]
                count = min(end, stop) - row
                for at, column in enumerate(columns):
                    place = first * self._width + column * (end - first) + row - first
                    self._file.seek(place * _VALUE_BYTES)
                    stored = self._file.read(count * _VALUE_BYTES)
                    values[row - start : row - start + count, at] = np.frombuffer(stored)
                row += count
        return values
