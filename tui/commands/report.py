"""`eprig report`: an experiment as one HTML file."""

from __future__ import annotations

import argparse
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eprig.hal.errors import InputError
from eprig.tui.commands import saving
from eprig.tui.commands.file_options import add_file_options, file_options
from eprig.tui.commands.species_options import add_species_options, species_choice
from eprig.tui.text.output import print_result, warn

if TYPE_CHECKING:
    from eprig.device.files import ReadOptions
    from eprig.device.measure.species import SpeciesChoice


def define_report(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Write one self-contained HTML file on an experiment or a recording: results, pictures, "
        "events and parameters."
    )
    parser.epilog = "Example: eprig report study --out heart-7.html"
    parser.add_argument(
        "experiment", type=Path, metavar="EXPERIMENT", help="an experiment folder, or one recording"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="an .html file (default: report.html in the folder, or the next free name)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace that file")
    add_species_options(parser)
    add_file_options(parser)
    parser.set_defaults(handler=_report)


def write_report(
    source: Path,
    out: Path | None = None,
    *,
    overwrite: bool = False,
    options: ReadOptions | None = None,
    species: SpeciesChoice | None = None,
) -> dict[str, Any]:
    from eprig.tui.report.contents import open_contents
    from eprig.tui.report.page import build_page
    from eprig.tui.report.sections.attention import findings

    if out:
        # So that no slip with --overwrite can replace a recording or a log.
        if out.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{out} is not the name of an HTML file.", "End it with .html.")
        saving.require_free(out, overwrite)
    contents = open_contents(source, options, species)
    page = build_page(contents).encode()
    if out is None:
        folder, stem = contents.path, contents.path.stem
        out = (
            folder / "report.html" if contents.experiment else folder.parent / f"{stem}-report.html"
        )
        out = out if overwrite else _free_name(out)
    try:
        saving.save(out, page, overwrite)
    except OSError as error:
        raise InputError(
            f"Cannot write {out}: {error.strerror}.", "Name another place with `--out FILE`."
        ) from error
    return {
        "path": str(out.resolve()),
        "simulated": contents.simulated,
        "species": contents.profile.species,
        "warnings": findings(contents),
    }


def _free_name(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(each for each in numbered if not each.exists()) if path.exists() else path


def _report(arguments: argparse.Namespace) -> None:
    result = write_report(
        arguments.experiment,
        arguments.out,
        overwrite=arguments.overwrite,
        options=file_options(arguments),
        species=species_choice(arguments),
    )
    for warning in result["warnings"]:
        warn(warning)
    print_result(result, f"Report: {result['path']}", arguments.json)
