"""The console's tabs, for a running rig or for stored data."""

from pathlib import Path

from eprig.device.home import Home
from eprig.hal.messages import Message
from eprig.tui.console.views.view import Look, View

__all__ = ["Look", "View", "live_views", "review_views"]


def live_views(home: Home, rig: Message, look: Look) -> list[View]:
    """`rig` is `Connection.rig`. Make new views for a controller with another experiment."""
    return _views()


def review_views(path: Path, look: Look, rate_hz: float | None = None) -> list[View]:
    return _views()


def _views() -> list[View]:
    views = [View(), View(), View()]
    for view, title in zip(views, ("Scope", "Quality", "Lesion"), strict=True):
        view.title = title
    return views
