"""Which channels `eprig analyze dipole` uses, where they are, and the torso under them."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from eprig.hal.errors import InputError
from eprig.tui.commands.analyze.metric import Selection, given
from eprig.tui.text.wording import listed

if TYPE_CHECKING:
    from eprig.analysis.dipole import Torso
    from eprig.analysis.dipole.torso import Vector
    from eprig.device.files import Channel


def placed_leads(
    selection: Selection, path: Path | None
) -> tuple[Selection, list[Vector], Torso | None]:
    """The leads, their positions, and the torso if it is the rig's."""
    placed, torso = (_from_file(selection, path), None) if path else _from_rig(selection)
    leads = tuple(each for each in selection.channels if each.name.casefold() in placed)
    if others := [each.name for each in selection.channels if each not in leads]:
        if selection.named:
            raise InputError(
                f"There is no body-surface position for {listed(others)}.",
                "Leave that --channel out, or give its position with --electrodes.",
            )
        selection.notes.extend([f"Without a position, so not used: {listed(others)}."] * bool(path))
    _require_distinct(leads)
    positions_mm = [placed[each.name.casefold()] for each in leads]
    return replace(selection, channels=leads), positions_mm, torso


def chosen_torso(
    positions_mm: list[Vector], rigged: Torso | None, arguments: argparse.Namespace
) -> Torso:
    """Whatever the flags leave open comes from the rig, or else from the electrodes."""
    from eprig.analysis.dipole import PRESETS, Torso

    stated = given(arguments, "radius_mm", "height_mm")
    if arguments.preset:
        stated = (
            dict(zip(("radius_mm", "height_mm"), PRESETS[arguments.preset], strict=True)) | stated
        )
    if arguments.centre_mm:
        stated["centre_mm"] = tuple(arguments.centre_mm)
    if len(stated) == 3:
        return Torso(**stated)
    return replace(rigged or Torso.around(positions_mm), **stated)


def _from_file(selection: Selection, path: Path) -> dict[str, Vector]:
    from eprig.device.rig.electrodes import read_electrodes

    recording = selection.recording
    electrodes = [each for each in read_electrodes(path) if each.position_mm]
    recorded = {each.name.casefold() for each in recording.channels}
    placed = {each.name.casefold(): each.position_mm for each in electrodes if each.position_mm}
    unknown = [each.name for each in electrodes if each.name.casefold() not in recorded]
    unplaced = [each.name for each in recording.channels if each.name.casefold() not in placed]
    # Left over on both sides, names are mistyped or numbered differently, and leads may be shifted.
    if unknown and unplaced and not selection.named:
        raise InputError(
            f"The names in {path.name} do not match {recording.path.name}: it has no channel "
            f"{listed(unknown)}, and there is no position for {listed(unplaced)}.",
            "Name each row as its channel is named, or remove the rows that were not recorded.",
        )
    if unknown:
        selection.notes.append(f"In {path.name}, but not recorded: {listed(unknown)}.")
    if not placed:
        raise InputError(f"{path.name} gives no positions.", "Fill in x_mm, y_mm and z_mm.")
    return placed


def _from_rig(selection: Selection) -> tuple[dict[str, Vector], Torso]:
    from eprig.device.rig.electrodes import electrodes_of
    from eprig.device.rig.rig_file import parse_rig
    from eprig.device.store.experiment import open_experiment

    path = selection.recording.path
    if electrodes := electrodes_of(selection.recording):
        rig = parse_rig(open_experiment(path.parent).rig_text, "its rig file")
        if rig.torso:
            placed = {e.name.casefold(): e.position_mm for e in electrodes if e.position_mm}
            return placed, rig.torso.cylinder()
    raise InputError(
        f"{path.name} does not say where any body-surface leads are.",
        "Give --electrodes CSV, with the columns name,x_mm,y_mm,z_mm.",
    )


def _require_distinct(leads: Sequence[Channel]) -> None:
    names = Counter(each.name.casefold() for each in leads)
    if twice := [each.name for each in leads if names[each.name.casefold()] > 1]:
        raise InputError(
            f"More than one channel is named {twice[0]}, so its position is in doubt.",
            "Rename one, or choose the leads by number with --channel.",
        )
