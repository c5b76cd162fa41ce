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

if TYPE_CHECKING:
    from eprig.analysis.dipole import Torso
    from eprig.analysis.dipole.torso import Vector
    from eprig.device.files import Channel

_MOST_NAMED = 6


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def placed_leads(selection: Selection, path: Path | None) -> tuple[Selection, list[Vector]]:
    placed = _from_file(selection, path) if path else _from_rig(selection)
    leads = tuple(each for each in selection.channels if each.name.casefold() in placed)
    if others := [each.name for each in selection.channels if each not in leads]:
        if selection.named:
            raise InputError(
                f"There is no body-surface position for {listed(others)}.",
                "Leave that --channel out, or give its position with --electrodes.",
            )
        selection.notes.extend([f"Without a position, so not used: {listed(others)}."] * bool(path))
    _require_distinct(leads, selection)
    return replace(selection, channels=leads), [placed[each.name.casefold()] for each in leads]


def chosen_torso(positions_mm: list[Vector], arguments: argparse.Namespace) -> Torso:
    """Whatever the flags leave open comes from the electrodes."""
    from eprig.analysis.dipole import PRESETS, Torso

    stated = dict(zip(("radius_mm", "height_mm"), PRESETS.get(arguments.torso, ()), strict=False))
    sizes = stated | given(arguments, "radius_mm", "height_mm")
    if arguments.centre_mm is None:
        return replace(Torso.around(positions_mm), **sizes)  # type: ignore[arg-type]
    x, y, z = arguments.centre_mm
    if len(sizes) == 2:
        return Torso(sizes["radius_mm"], sizes["height_mm"], (x, y, z))
    return replace(Torso.around(positions_mm), centre_mm=(x, y, z), **sizes)  # type: ignore[arg-type]


def _from_file(selection: Selection, path: Path) -> dict[str, Vector]:
    from eprig.device.electrodes import read_electrodes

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


def _from_rig(selection: Selection) -> dict[str, Vector]:
    from eprig.device.electrodes import electrodes_of

    electrodes = electrodes_of(selection.recording) or ()
    placed = {
        each.name.casefold(): each.position_mm
        for each in electrodes
        if each.position_mm and each.region == "torso"
    }
    if not placed:
        raise InputError(
            f"{selection.recording.path.name} does not say where any body-surface leads are.",
            "Give --electrodes CSV, with the columns name,x_mm,y_mm,z_mm.",
        )
    return placed


def _require_distinct(leads: Sequence[Channel], selection: Selection) -> None:
    names = Counter(each.name.casefold() for each in leads)
    if twice := [each.name for each in leads if names[each.name.casefold()] > 1]:
        raise InputError(
            f"More than one channel is named {twice[0]}, so its position is in doubt.",
            "Rename one, or choose the leads by number with --channel.",
        )
    if units := {each.unit for each in leads} - {"mV"}:
        shown = ", ".join(sorted(each or "no unit" for each in units))
        selection.notes.append(f"Leads stored in {shown} are taken to be in mV.")
