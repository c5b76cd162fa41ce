"""What the live console and the review share: tabs, keys, dialogs, help and the command palette."""

from functools import partial

from rich.text import Text
from textual import events
from textual.app import App, ComposeResult
from textual.containers import Container
from textual.driver import Driver
from textual.widgets import Input

from eprig.device.client.home import Home
from eprig.tui.console import terminal
from eprig.tui.console.dialogs import Dialog, Hints, Menu, MenuItem
from eprig.tui.console.key_help import KeyCommand, footer, help_page, hints_of
from eprig.tui.console.label import Label, one_line, spread
from eprig.tui.console.presence import Presence
from eprig.tui.console.stop_key import KEYS, Stopper
from eprig.tui.console.tabs import tabs
from eprig.tui.console.views import Look, View

TICK_S = 0.2
WIDEST_DIALOG = 100


class Shell(App[None]):
    """The frame round the views, which decides where each key goes."""

    TITLE = "eprig"
    CSS_PATH = "console.tcss"
    ENABLE_COMMAND_PALETTE = False  # Textual's is a screen, which would cover the rig's state
    ALLOW_SELECT = False
    AUTO_FOCUS = None
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (120, "-wide")]  # noqa: RUF012
    VERTICAL_BREAKPOINTS = [(0, "-short"), (14, "-medium"), (36, "-tall")]  # noqa: RUF012

    def __init__(self, home: Home, look: Look, presence: Presence) -> None:
        self.look, self.presence, self.stopper = look, presence, Stopper(home)
        super().__init__(ansi_color=True)
        self.theme = "ansi-dark"
        self.animation_level = "none"
        self.views: list[View] = []
        self.view: View | None = None
        self.dialog: Dialog | None = None
        self._leaving = False
        self._headline, self._tabs = Label(id="headline"), Label(id="tabs")
        self._alerts, self._keys = Label(id="alerts"), Label(id="keys")
        self._panel = Label(id="dialog")
        self._view_area = Container(self._panel, id="view-area")
        self._alert_rows = 0
        self._panel_titles = "", ""
        self._view_hints: tuple[object, Hints] = None, []

    # For the two consoles to fill in.

    def can_stop(self) -> bool:
        return True

    def can_command(self) -> bool:
        return False

    def own_commands(self) -> list[KeyCommand]:
        return []

    def compose_readouts(self) -> ComposeResult:
        yield from ()

    def draw_readouts(self, width: int) -> None:
        pass

    def get_driver_class(self) -> type[Driver]:
        driver = super().get_driver_class()
        return terminal.adapted(driver, self.stop, self.presence, self.look.ascii)

    def compose(self) -> ComposeResult:
        yield from (self._headline, self._tabs, self._alerts, self._view_area)
        yield from self.compose_readouts()
        yield self._keys

    def on_mount(self) -> None:
        self.screen.set_class(self.look.ascii, "-ascii")
        self.screen.screen_layout_refresh_signal.subscribe(self, lambda _: self._draw_dialog())
        self.set_interval(TICK_S, self.tick)

    async def set_views(self, views: list[View]) -> None:
        place = self.views.index(self.view) if self.view in self.views else 0
        earlier, self.views, self.view = self.views, [], None
        await self._view_area.remove_children(earlier)
        for view in views:
            view.display, view.may_command, view.open_dialog = False, self.can_command(), self.open
        await self._view_area.mount_all(views)
        self.views = views
        self.show_view(min(place, len(views) - 1))

    def show_view(self, index: int) -> None:
        self.view = self.views[index]
        for view in self.views:
            view.display = view is self.view
        self.screen.set_focus(self.view, scroll_visible=False)

    def open(self, dialog: Dialog) -> None:
        if self.dialog:
            self.dialog.closed = True
        self.dialog = dialog

    def stop(self) -> bool:
        """Stops every output. Any thread may call. False if there is no rig to stop."""
        if can := self.can_stop():
            self.stopper.press()
        return can

    def interrupt(self) -> None:
        if not self.stop():
            self.leave()

    def leave(self) -> None:
        """Asks for the console to close.

        An answer still on its way would be typed into the user's shell, so `tick` awaits it.
        """
        self._leaving = True

    async def tick(self) -> None:
        if self._leaving and not self.presence.is_awaiting:
            self.exit()
        self.draw()

    async def on_event(self, event: events.Event) -> None:
        if isinstance(event, events.Key) and not self.screen_stack:
            return  # it was on its way back from a view when the console closed
        if isinstance(event, events.Key) and not event.is_forwarded:
            taken = self._take_key(event)
        elif isinstance(event, events.Paste) and self.dialog:
            self.dialog.paste(event.text)
            taken = True
        else:
            taken = False
        if taken:
            self.draw()
        else:
            await super().on_event(event)

    def _take_key(self, event: events.Key) -> bool:
        key, typed_at = event.key, event.time  # Textual stamps it by time.monotonic
        self._drop_closed_dialog()
        if key in KEYS:
            if key == "ctrl+c":
                self.interrupt()
            else:
                self.stop()
            if self.dialog and not self.dialog.survives_stop:
                self.dialog.closed = True
        elif typed_at < self.stopper.pressed_at or self._leaving:
            pass  # a stop overtakes the keys before it, which must not undo it
        elif key == "ctrl+q":
            self.leave()
        elif self.dialog and key == "ctrl+x":
            self.dialog.closed = True
        elif self.dialog:
            self.dialog.press(key, event.character, typed_at)
        elif isinstance(self.focused, Input):
            return False
        elif command := self._command_for(key):
            command.run()
        else:
            return bool(self.view and self.view.take_key(key))
        return True

    def _command_for(self, key: str) -> KeyCommand | None:
        key = {"f1": "question_mark"}.get(key, key)
        return next((each for each in self._shell_commands() if each.key == key), None)

    def _shell_commands(self) -> list[KeyCommand]:
        tabs = []
        for index, view in enumerate(self.views):
            digit = str(index + 1) if index < 9 else ""
            tabs.append(KeyCommand(digit, f"Show {view.title}", partial(self.show_view, index)))
        return [
            *self.own_commands(),
            *tabs,
            KeyCommand("tab", "Next view", partial(self._step_view, 1)),
            KeyCommand("shift+tab", "Previous view", partial(self._step_view, -1)),
            KeyCommand("ctrl+p", "Find a command", self._open_palette),
            KeyCommand("question_mark", "Help", self._open_help),
            KeyCommand("q", "Leave the console", self.leave),
        ]

    def _view_commands(self) -> list[KeyCommand]:
        commands: dict[tuple[str, str], KeyCommand] = {}
        for node, binding, enabled, _ in self.screen.active_bindings.values():
            if enabled and binding.description and self.view in node.ancestors_with_self:
                run = partial(self.call_later, self.run_action, binding.action, node)
                hint = binding.description.lower() if binding.show else ""
                command = KeyCommand(self.get_key_display(binding), binding.description, run, hint)
                commands.setdefault((binding.action, binding.description), command)
        return list(commands.values())

    def _step_view(self, step: int) -> None:
        if self.view:
            self.show_view((self.views.index(self.view) + step) % len(self.views))

    def _open_palette(self) -> None:
        commands = [*self._shell_commands(), *self._view_commands()]
        if self.can_stop():
            commands.append(KeyCommand("esc", "Stop every output", self.stop))
        choices = [MenuItem(c.title, c.shown_key, c.run) for c in commands if c.key != "ctrl+p"]
        self.open(Menu("Commands", choices))

    def _open_help(self) -> None:
        title = self.view.title if self.view else ""
        self.open(help_page(self._shell_commands(), title, self._view_commands(), self.can_stop()))

    def draw(self) -> None:
        if not self.is_running:
            return
        self._drop_closed_dialog()
        self.draw_readouts(self.size.width)
        self._keys.show(
            footer(tuple(self._hints()), self.can_stop(), bool(self.dialog), self.size.width)
        )
        self._draw_dialog()

    def draw_top(self, headline: Text, beside_tabs: Text, alerts: list[Text]) -> None:
        self._headline.show(headline)
        self._tabs.show(self._tab_line(beside_tabs))
        if len(alerts) != self._alert_rows:
            self._alerts.display = bool(alerts)
        self._alerts.show(Text("\n").join(alerts), layout=len(alerts) != self._alert_rows)
        self._alert_rows = len(alerts)

    def _tab_line(self, right: Text) -> Text:
        titles = tuple(view.title for view in self.views)
        shown = self.views.index(self.view) if self.view else 0
        width = self.size.width
        return spread(tabs(titles, shown, width - right.cell_len - 1), right, width)

    def _hints(self) -> Hints:
        if self.dialog:
            return self.dialog.hints
        # Textual gathers the bindings afresh whenever asked, which is too dear for every tick.
        if self._view_hints[0] != (place := (self.view, self.focused)):
            self._view_hints = place, hints_of(self._view_commands())
        return [*hints_of(self.own_commands()), *self._view_hints[1]]

    def _drop_closed_dialog(self) -> None:
        if dialog := self.dialog:
            dialog.closed |= self.stopper.pressed_at > dialog.opened_at and not dialog.survives_stop
            self.dialog = None if dialog.closed else dialog

    def _draw_dialog(self) -> None:
        dialog, panel = self.dialog, self._panel
        if panel.display != (dialog is not None):
            panel.display = dialog is not None
        if dialog is None:
            return
        room, rows = self._view_area.size
        width = max(min(room, WIDEST_DIALOG), 8)
        lines, more = dialog.lines(width - 4, max(rows - 2, 1))
        # At the bottom, so that the traces above it stay in sight.
        panel.styles.offset = ((room - width) // 2, max(rows - len(lines) - 2, 0))
        panel.styles.width, panel.styles.height = width, len(lines) + 2
        panel.set_class(dialog.urgent, "-urgent")
        if (titles := (dialog.title, more)) != self._panel_titles:
            self._panel_titles = titles
            panel.border_title, panel.border_subtitle = Text(one_line(dialog.title)), Text(more)
        panel.show(Text("\n").join(lines))
