"""`--csv`, `--plot` and `--overwrite`: where a command's result goes, beside or for its table."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eprig.device.export.cells import as_csv
from eprig.hal.errors import InputError
from eprig.tui.commands import saving
from eprig.tui.text.output import print_json, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def add_output_options(parser: ArgumentParser, row_for: str) -> None:
    parser.add_argument(
        "--csv",
        nargs="?",
        const="-",
        metavar="FILE",
        help=f"one row for {row_for}, to a file or else in place of the table",
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="a picture: .png, .svg or .pdf")
    parser.add_argument("--overwrite", action="store_true", help="replace those files")


class ResultFiles:
    """Make it before the work, so that none is wasted on a place that cannot be written."""

    def __init__(
        self,
        table: Path | None,
        picture: Path | None,
        overwrite: bool,
        inputs: Mapping[str, Path | None],
    ) -> None:
        """`inputs` are never replaced. Each is under what to call it."""
        self._table, self._picture, self._overwrite = table, picture, overwrite
        self._kind = saving.picture_kind(picture) if picture else ""
        if table and picture and table.resolve() == picture.resolve():
            raise InputError(f"{table} is named for both table and picture.", "Name two files.")
        for path in filter(None, (table, picture)):
            saving.require_free(path, overwrite)
            for name, source in inputs.items():
                if source and source.exists() and path.exists() and path.samefile(source):
                    raise InputError(f"{path} is the {name} itself.", "Name another file.")

    def write(
        self, rows: Callable[[], Iterable[Mapping[str, object]]], draw: Callable[[Figure], None]
    ) -> None:
        if self._table:
            saving.save(self._table, as_csv(rows()).encode(), self._overwrite)
        if self._picture:
            from eprig.tui.plots.plotting import render

            saving.save(self._picture, render(draw, self._kind), self._overwrite)


class Outputs:
    """Acts on the flags of `add_output_options`, and on `--json`. Make it before the work."""

    def __init__(self, arguments: Namespace, inputs: Mapping[str, Path | None]) -> None:
        self._as_json, self._as_csv = arguments.json, arguments.csv == "-"
        if self._as_json and self._as_csv:
            raise InputError(
                "`--json` and `--csv` both want standard output.", "Give `--csv FILE`."
            )
        table = None if arguments.csv in (None, "-") else Path(arguments.csv)
        self._files = ResultFiles(table, arguments.plot, arguments.overwrite, inputs)

    def deliver(
        self,
        result: dict[str, Any],
        rows: Callable[[], Iterable[Mapping[str, object]]],
        draw: Callable[[Figure], None],
        show: Callable[[], None],
    ) -> None:
        for warning in result["warnings"]:
            warn(warning)
        self._files.write(rows, draw)
        if self._as_json:
            print_json(result)
        elif self._as_csv:
            print(as_csv(rows()), end="")
        else:
            show()
