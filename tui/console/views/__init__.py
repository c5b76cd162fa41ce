"""The console's tabs, for a running rig or for stored data."""

from pathlib import Path
from typing import TYPE_CHECKING

from eprig.device.client.home import Home
from eprig.device.client.replies import RigDescription
from eprig.device.files import ReadOptions
from eprig.tui.console.views.coupling.view import CouplingView
from eprig.tui.console.views.lesion.view import LesionView
from eprig.tui.console.views.map.view import MapView
from eprig.tui.console.views.origin.guidance_client import GuidanceClient
from eprig.tui.console.views.origin.view import OriginView, has_body_leads
from eprig.tui.console.views.quality import QualityView
from eprig.tui.console.views.rhythm.view import RhythmView
from eprig.tui.console.views.scope.view import Scope
from eprig.tui.console.views.sides.view import SidesView
from eprig.tui.console.views.sources.live import LiveSource
from eprig.tui.console.views.sources.source import ViewSource
from eprig.tui.console.views.state import SharedState
from eprig.tui.console.views.view import Look, View

if TYPE_CHECKING:
    from eprig.device.measure.species import SpeciesChoice

__all__ = ["Look", "View", "live_views", "review_views"]


def live_views(home: Home, rig: RigDescription, look: Look) -> list[View]:
    """Makes the views of a running rig. `rig` is `Connection.rig`.

    Each new controller needs new views.
    """
    return views_of(LiveSource(home, rig), look, GuidanceClient(home, rig))


def review_views(
    path: Path,
    look: Look,
    options: ReadOptions | None = None,
    electrodes: Path | None = None,
    species: "SpeciesChoice | None" = None,
) -> list[View]:
    """Makes the views of an experiment or any readable file. Raises `InputError`."""
    from eprig.tui.console.views.sources.stored import open_source

    source = open_source(Path(path), options or ReadOptions(), electrodes)
    source.species = species
    return views_of(source, look)


def views_of(
    source: ViewSource, look: Look, guidance_client: GuidanceClient | None = None
) -> list[View]:
    shared = SharedState(source)
    kinds = Scope, QualityView, LesionView, RhythmView, SidesView, MapView, CouplingView
    views: list[View] = [kind(shared, look) for kind in kinds]
    return [*views, OriginView(shared, look, guidance_client)] if has_body_leads(source) else views
