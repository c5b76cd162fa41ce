"""Writes one WFDB record as its samples arrive, readable at every moment."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eprig.device.files.wfdb.extensions import CRC_SUFFIX
from eprig.device.store.held_folder import HeldFolder
from eprig.device.store.kept_text import KeptText
from eprig.device.store.sample_file import Recall, SampleFile
from eprig.hal.errors import InputError

_GAP_PIECE_SAMPLES = 16_384
# Other readers drop what is not ASCII, which would turn µV into V.
_UNIT_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "°": "deg", "Ω": "ohm", " ": "_"})


@dataclass(frozen=True)
class StoredChannel:
    """A channel's name, unit and scale, as a record's header states them."""

    name: str
    unit: str
    counts_per_unit: float
    bits: int

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w^?%/-]+", self.header_unit, re.ASCII):
            raise InputError(
                f"The unit {self.unit!r} of channel {self.name} cannot be stored.",
                "Spell it with letters, digits and ^ / % -, such as mV or mmHg.",
            )
        if not math.isfinite(self.counts_per_unit) or self.counts_per_unit == 0:
            raise ValueError(f"{self.name}: counts_per_unit must be finite and not zero")
        if not 1 <= self.bits <= 32:
            raise ValueError(f"{self.name}: bits must be from 1 to 32")

    @property
    def header_unit(self) -> str:
        return self.unit.translate(_UNIT_SPELLINGS)


class RecordWriter:
    """Writes a record's three files, and restores any that something else deletes or changes.

    One thread at a time may use it. `folder` is the header's, if it is held already. `recall`
    gives the counts from one of the record's samples to another, as far as memory still has them.

    A write that fails raises OSError and leaves the record as `samples` describes it, so the
    caller may try again, store a gap in its place, or close.
    """

    def __init__(
        self,
        header: Path,
        rate_hz: float,
        channels: Sequence[StoredChannel],
        comments: Iterable[str] = (),
        *,
        folder: HeldFolder | None = None,
        recall: Recall | None = None,
    ) -> None:
        if header.suffix != ".hea" or not re.fullmatch(r"[\w-]+", header.stem, re.ASCII):
            raise ValueError(f"{header.name} is not a valid name for a WFDB header")
        if not channels or not 0 < rate_hz < math.inf:
            raise ValueError("a record needs at least one channel and a positive rate")
        self._folder = folder or HeldFolder(header.parent)
        self._name = header.stem
        self.synced_samples = 0
        self._rate_hz = rate_hz
        self._channels = tuple(channels)
        self._comments = tuple(comments)
        self._format = 32 if any(channel.bits > 16 for channel in channels) else 16
        self._dtype = np.dtype(f"<i{self._format // 8}")
        self._invalid = -(1 << (self._format - 1))
        self._logged_blocks = 0
        self._logged_losses = 0
        self._closed = False
        self._create_files(recall)

    @property
    def header(self) -> Path:
        return self._folder.path / f"{self._name}.hea"

    @property
    def samples(self) -> int:
        return self._data.samples

    @property
    def unrestored_samples(self) -> int:
        """How many samples of a disturbed file are not yet back. Each `sync` restores more."""
        return self._data.unrestored_samples

    @property
    def lost_spans(self) -> Sequence[tuple[int, int]]:
        """The start and stop of each span that was stored, destroyed and not to be had again."""
        return self._data.lost_spans

    def append(self, counts: NDArray[np.integer[Any]], *, lowest_is_gap: bool = False) -> None:
        """Stores raw counts of shape (samples, channels)."""
        if counts.ndim != 2 or counts.shape[1] != len(self._channels):
            raise ValueError(f"expected shape (n, {len(self._channels)}), got {counts.shape}")
        if counts.dtype.kind not in "iu":
            raise ValueError(f"counts must be integers, not {counts.dtype}")
        if not counts.size:
            return
        if int(counts.min()) < self._invalid or int(counts.max()) >= -self._invalid:
            raise ValueError(f"counts do not fit in {self._format} bits")
        # The lowest code means "no sample", so a sample clipped there moves up by one count.
        lowest = self._invalid if lowest_is_gap else self._invalid + 1
        self._data.append(np.maximum(counts.astype(self._dtype), lowest))

    def append_gap(self, samples: int) -> None:
        """Marks lost samples as invalid, which keeps the later ones at their true times."""
        if samples < 0:
            raise ValueError("a gap cannot be negative")
        for done in range(0, samples, _GAP_PIECE_SAMPLES):
            shape = (min(_GAP_PIECE_SAMPLES, samples - done), len(self._channels))
            self._data.append(np.full(shape, self._invalid, self._dtype))

    def sync(self) -> None:
        """Makes every sample durable, and only then logs the CRCs that confirm them."""
        self._data.sync()
        blocks = self._data.blocks
        if self._logged_losses < len(self.lost_spans):
            self._crcs.replace("".join(f"{block.line()}\n" for block in blocks))
        else:
            self._crcs.append_lines(block.line() for block in blocks[self._logged_blocks :])
        self._logged_blocks, self._logged_losses = len(blocks), len(self.lost_spans)
        self.synced_samples = self.samples
        self._header.restore_if_disturbed()

    def close(self) -> None:
        """Syncs and completes the header. The files are released even if that fails."""
        if self._closed:
            return
        self._closed = True
        with closing(self._data), closing(self._crcs), closing(self._header):
            self.sync()
            while self.unrestored_samples:
                self.sync()
            self._header.replace(self._header_text(complete=True))

    def _create_files(self, recall: Recall | None) -> None:
        folder, name = self._folder, self._name
        folder.follow()
        with ExitStack() as undo:
            self._data = SampleFile(
                folder, f"{name}.dat", len(self._channels), self._dtype, self._rate_hz, recall
            )
            undo.callback(folder.remove, f"{name}.dat")
            self._crcs = KeptText.create(folder, name + CRC_SUFFIX)
            undo.callback(folder.remove, name + CRC_SUFFIX)
            # The header comes last, so that no reader finds one without its samples.
            self._header = KeptText.create(folder, f"{name}.hea", self._header_text(complete=False))
            undo.callback(folder.remove, f"{name}.hea")
            folder.sync()
            undo.pop_all()

    def _header_text(self, *, complete: bool) -> str:
        name = self._name
        length = f" {self.samples}" if complete else ""
        lines = [f"{name} {len(self._channels)} {_decimal(self._rate_hz)}{length}"]
        for channel, first, total in zip(
            self._channels, self._data.first_frame, self._data.sums, strict=True
        ):
            gain = f"{_decimal(channel.counts_per_unit)}(0)/{channel.header_unit}"
            checksum = (total + 32_768) % 65_536 - 32_768
            lines.append(
                f"{name}.dat {self._format} {gain} {channel.bits} 0 {first} {checksum} 0 "
                f"{_one_line(channel.name)}"
            )
        lines += [f"# {_one_line(comment)}" for comment in self._comments]
        return "\n".join(lines) + "\n"


def _decimal(value: float) -> str:
    return np.format_float_positional(float(value), trim="-")


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
