"""Writes a recording as CSV, with its events in a second file."""

import csv
from pathlib import Path

import numpy as np

from eprig.device.export.cells import inert
from eprig.device.export.excerpt import Excerpt, one_line

EVENTS_SUFFIX = ".events.csv"


def write_csv(excerpt: Excerpt, path: Path) -> None:
    names = [f"{each.name} [{each.unit or 'unknown'}]" for each in excerpt.channels]
    # Labels head empty columns, since a title row would trip most readers.
    labels = [label.split()[0] for label in excerpt.labels]
    ending = "," * len(labels) + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        headings = ["time_s", *(inert(one_line(name)) for name in names), *labels]
        csv.writer(file, lineterminator="\n").writerow(headings)
        for first, piece in excerpt.pieces((0, 1)):
            times_s = np.arange(first, first + len(piece)) / excerpt.rate_hz
            rows = np.column_stack([times_s, piece]).tolist()
            file.write("".join(",".join(map(repr, r)) + ending for r in rows).replace("nan", ""))
    with path.with_suffix(EVENTS_SUFFIX).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time_s", "duration_s", "text"])
        writer.writerows([0.0, None, inert(t)] for t in excerpt.origin)
        writer.writerows([m.time_s, m.duration_s or None, inert(m.text)] for m in excerpt.marks)
