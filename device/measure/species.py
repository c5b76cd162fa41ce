"""The species and settings that a user names, in place of those of a recording's rig file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from eprig.analysis.signals.species import Profile, species_profile

if TYPE_CHECKING:
    from eprig.device.measure.signals import Signals


@dataclass(frozen=True)
class SpeciesChoice:
    species: str | None = None
    settings: Mapping[str, object] = field(default_factory=dict)

    def over(self, stated: Profile) -> Profile:
        """Another species than the rig's also sets aside the rig's own settings."""
        if self.species not in (None, stated.species) and stated.species:
            stated = species_profile(self.species)
        elif self.species and not stated.species:
            stated = species_profile(self.species, **stated.changes())
        return stated.overridden(**self.settings)

    def apply(self, recordings: Iterable[Signals]) -> None:
        for each in recordings:
            each.profile = self.over(each.profile)


def shared_species(profiles: Iterable[Profile]) -> tuple[str | None, list[str]]:
    """The species of results that are compared, and a doubt if their settings differ."""
    distinct = list(dict.fromkeys(profiles))
    names = list(dict.fromkeys(each.species for each in distinct))
    doubts = []
    if len(distinct) > 1:
        listed = ", ".join(name or "no species" for name in names)
        doubts.append(
            f"The recordings are measured with different settings ({listed}). "
            "--species and --setting apply to all of them."
        )
    return names[0] if len(names) == 1 else None, doubts
