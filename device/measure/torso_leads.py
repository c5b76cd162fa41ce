"""Which channels are body-surface leads, where they are, and the torso under them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from eprig.analysis.dipole.torso import PRESETS, Torso, Vector
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import DipoleOptions
from eprig.device.measure.selection import Selection
from eprig.device.rig.electrodes import read_electrodes
from eprig.device.text.wording import first_few
from eprig.hal.errors import InputError


@dataclass(frozen=True)
class PlacedLeads:
    selection: Selection
    positions_mm: list[Vector]
    torso: Torso
    doubts: tuple[str, ...]


def place_leads(selection: Selection, options: DipoleOptions) -> PlacedLeads:
    """Keep the channels that have a position, from the electrode file or else the rig."""
    rigged = None
    doubts: list[str] = []
    if options.electrodes:
        placed, doubts = _from_file(selection, options.electrodes)
    else:
        placed, rigged = _from_rig(selection)
    leads = [each for each in selection.channels if each.name.casefold() in placed]
    others = [each.name for each in selection.channels if each not in leads]
    if others and selection.named:
        raise InputError(
            f"There is no body-surface position for {first_few(others)}.",
            "Leave that --channel out, or give its position with --electrodes.",
        )
    if others and options.electrodes:
        doubts.append(f"Without a position, so not used: {first_few(others)}.")
    _require_distinct(leads)
    positions_mm = [placed[each.name.casefold()] for each in leads]
    torso = _torso(positions_mm, rigged, options)
    return PlacedLeads(selection.of(leads), positions_mm, torso, tuple(doubts))


def _torso(positions_mm: list[Vector], rigged: Torso | None, options: DipoleOptions) -> Torso:
    """Whatever the options leave open comes from the rig, or else from the electrodes."""
    stated = options.given("radius_mm", "height_mm", "centre_mm")
    if options.preset:
        radius_mm, height_mm = PRESETS[options.preset]
        stated = {"radius_mm": radius_mm, "height_mm": height_mm} | stated
    if len(stated) == 3:
        return Torso(**stated)
    return replace(rigged or Torso.around(positions_mm), **stated)


def _from_file(selection: Selection, path: Path) -> tuple[dict[str, Vector], list[str]]:
    signals = selection.signals
    electrodes = [each for each in read_electrodes(path) if each.position_mm]
    recorded = {each.name.casefold() for each in signals.channels}
    placed = {each.name.casefold(): each.position_mm for each in electrodes if each.position_mm}
    unknown = [each.name for each in electrodes if each.name.casefold() not in recorded]
    unplaced = [each.name for each in signals.channels if each.name.casefold() not in placed]
    # Left over on both sides, names are mistyped or numbered differently, and leads may be shifted.
    if unknown and unplaced and not selection.named:
        raise InputError(
            f"The names in {path.name} do not match {signals.name}: it has no channel "
            f"{first_few(unknown)}, and there is no position for {first_few(unplaced)}.",
            "Name each row as its channel is named, or remove the rows that were not recorded.",
        )
    if not placed:
        raise InputError(f"{path.name} gives no positions.", "Fill in x_mm, y_mm and z_mm.")
    return placed, [f"In {path.name}, but not recorded: {first_few(unknown)}."] if unknown else []


def _from_rig(selection: Selection) -> tuple[dict[str, Vector], Torso]:
    electrodes, rig = selection.signals.electrodes(), selection.signals.rig()
    if not (electrodes and rig and rig.torso):
        raise InputError(
            f"{selection.signals.name} does not say where any body-surface leads are.",
            "Give --electrodes CSV, with the columns name,x_mm,y_mm,z_mm.",
        )
    placed = {each.name.casefold(): each.position_mm for each in electrodes if each.position_mm}
    return placed, rig.torso.cylinder()


def _require_distinct(leads: Sequence[Channel]) -> None:
    names = Counter(each.name.casefold() for each in leads)
    if twice := [each.name for each in leads if names[each.name.casefold()] > 1]:
        raise InputError(
            f"More than one channel is named {twice[0]}, so its position is in doubt.",
            "Rename one, or choose the leads by number with --channel.",
        )
