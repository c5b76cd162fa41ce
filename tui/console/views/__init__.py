"""The console's tabs, for a running rig or for stored data."""

from pathlib import Path

from eprig.device.client.home import Home
from eprig.device.files import ReadOptions
from eprig.hal.messages import Message
from eprig.tui.console.views.coupling.view import CouplingView
from eprig.tui.console.views.desk import Desk
from eprig.tui.console.views.lesion.view import LesionView
from eprig.tui.console.views.map.view import MapView
from eprig.tui.console.views.origin.remote import Remote
from eprig.tui.console.views.origin.view import OriginView, has_body_leads
from eprig.tui.console.views.quality import QualityView
from eprig.tui.console.views.rhythm.view import RhythmView
from eprig.tui.console.views.scope.view import Scope
from eprig.tui.console.views.sides.view import SidesView
from eprig.tui.console.views.sources.live import LiveSource
from eprig.tui.console.views.sources.source import Source
from eprig.tui.console.views.view import Look, View

__all__ = ["Look", "View", "live_views", "review_views"]


def live_views(home: Home, rig: Message, look: Look) -> list[View]:
    """`rig` is `Connection.rig`. Make new views for a controller with another experiment."""
    return views_of(LiveSource(home, rig), look, Remote(home, rig))


def review_views(
    path: Path, look: Look, options: ReadOptions | None = None, electrodes: Path | None = None
) -> list[View]:
    """For an experiment or any readable file. Raises `InputError`."""
    from eprig.tui.console.views.sources.stored import open_source

    return views_of(open_source(Path(path), options or ReadOptions(), electrodes), look)


def views_of(source: Source, look: Look, remote: Remote | None = None) -> list[View]:
    desk = Desk(source)
    kinds = Scope, QualityView, LesionView, RhythmView, SidesView, MapView, CouplingView
    views: list[View] = [kind(desk, look) for kind in kinds]
    return [*views, OriginView(desk, look, remote)] if has_body_leads(source) else views
