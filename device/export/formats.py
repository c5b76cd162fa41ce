"""The formats that can be written."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from eprig.device.export import matlab
from eprig.device.export.edf import write_edf
from eprig.device.export.excerpt import Excerpt, safe_stem
from eprig.device.export.text import EVENTS_SUFFIX, write_csv
from eprig.device.export.wfdb import write_wfdb
from eprig.hal.errors import InputError


@dataclass(frozen=True)
class Format:
    """`write` is given the path with the first of `suffixes`, and makes a file for each."""

    suffixes: tuple[str, ...]
    write: Callable[[Excerpt, Path], None]
    check_size: Callable[[Excerpt], None] = lambda excerpt: None

    @property
    def suffix(self) -> str:
        return self.suffixes[0]

    def checked_stem(self, stem: str) -> str:
        if self.suffix == ".hea" and not re.fullmatch(r"[\w-]+", stem, re.ASCII):
            raise InputError(
                f"A WFDB record cannot be called {stem!r}.",
                f"Use letters, digits, - and _, as in {safe_stem(stem)}.hea.",
            )
        return stem


FORMATS = {
    "edf": Format((".edf",), partial(write_edf, bits=16)),
    "bdf": Format((".bdf",), partial(write_edf, bits=24)),
    "wfdb": Format((".hea", ".dat", ".atr"), write_wfdb),
    "mat": Format((".mat",), matlab.write_matlab, matlab.check_size),
    "csv": Format((".csv", EVENTS_SUFFIX), write_csv),
}
