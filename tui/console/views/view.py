"""What the console's shell knows about a view."""

from collections.abc import Callable
from dataclasses import dataclass

from textual.widget import Widget

from eprig.hal.messages import Message
from eprig.tui.console.dialogs import Dialog


@dataclass(frozen=True)
class Look:
    ascii: bool = False
    low_bandwidth: bool = False


class View(Widget, can_focus=True):
    """One tab. It fetches its own data, and rests while `display` is off on it or a parent."""

    DEFAULT_CSS = "View { width: 1fr; height: 1fr; overflow: hidden hidden; }"
    title = ""
    may_command = False  # the shell sets these two
    open_dialog: Callable[[Dialog], None] | None = None

    def take_key(self, key: str) -> bool:
        """For keys that must act before the next is read, as one that opens a dialog must."""
        return False

    def show_status(self, status: Message | None) -> None:
        """Takes each status of the controller, or None while that is stale."""
