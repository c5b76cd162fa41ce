"""Views over made data that never change, for snapshots."""

from eprig.tui.console.views import Look, _views


def fake_views(look=Look(), channels=4):
    return _views()


async def settle(pilot):
    """Waits until the view on screen shows its data."""
    await pilot.pause()
