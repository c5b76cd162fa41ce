"""What the console's shell knows about a view."""

from collections.abc import Callable
from dataclasses import dataclass

from textual.binding import Binding
from textual.widget import Widget

from eprig.device.client.replies import RigStatus
from eprig.tui.console.dialogs import Dialog


@dataclass(frozen=True)
class Look:
    """What the terminal and its link can bear."""

    ascii: bool = False
    low_bandwidth: bool = False


def hidden_key(keys: str, action: str, description: str, display: str | None = None) -> Binding:
    """A binding that is listed in the help and the palette, but not in the footer."""
    return Binding(keys, action, description, show=False, key_display=display)


class View(Widget, can_focus=True):
    """One tab. It fetches its own data, and rests while `display` is off on it or a parent."""

    DEFAULT_CSS = "View { width: 1fr; height: 1fr; overflow: hidden hidden; }"
    title = ""
    may_command = False  # the shell sets these two
    open_dialog: Callable[[Dialog], None] | None = None

    def take_key(self, key: str) -> bool:
        """Acts on a key before the next is read, as opening a dialog must. True if it did."""
        return False

    def show_status(self, status: RigStatus | None) -> None:
        """Takes each status of the controller, or None while that is stale."""
