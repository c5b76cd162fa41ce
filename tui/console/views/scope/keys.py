"""The scope's keys."""

from textual.binding import Binding, BindingType


def _key(keys: str, action: str, description: str, display: str | None = None) -> Binding:
    return Binding(keys, action, description, show=False, key_display=display)


SCOPE_KEYS: list[BindingType] = [
    Binding("space", "freeze", "Freeze or run"),
    Binding("c", "cursor", "Cursors"),
    _key("left_square_bracket", "span(-1)", "Shorter sweep", "["),
    _key("right_square_bracket", "span(1)", "Longer sweep", "]"),
    _key("up", "choose(-1)", "Channel above"),
    _key("down", "choose(1)", "Channel below"),
    _key("pageup", "page(-1)", "Previous page of channels"),
    _key("pagedown", "page(1)", "Next page of channels"),
    _key("plus,equals_sign", "gain(-1)", "More gain", "+"),
    _key("minus", "gain(1)", "Less gain", "-"),
    _key("g", "auto_gain", "Automatic gain"),
    _key("G", "same_gain", "This gain for every channel"),
    _key("K", "reorder(-1)", "Move the channel up"),
    _key("J", "reorder(1)", "Move the channel down"),
    _key("h", "hide_channel", "Hide the channel"),
    _key("i", "isolate", "Show only this channel"),
    _key("H", "all_channels", "Show every channel, in order"),
    _key("left", "nudge(-1)", "Scroll or move the cursor back"),
    _key("right", "nudge(1)", "Scroll or move the cursor on"),
    _key("shift+left,comma", "stride(-1)", "A screen back, or the cursor by 10", ","),
    _key("shift+right,full_stop", "stride(1)", "A screen on, or the cursor by 10", "."),
    _key("b", "skip(-60)", "A minute back"),
    _key("f", "skip(60)", "A minute on"),
    _key("home", "oldest", "To the oldest samples"),
    _key("end", "newest", "To the newest samples"),
    _key("l", "replay", "Replay from here, or pause"),
    _key("less_than_sign", "speed(-1)", "Slower replay", "<"),
    _key("greater_than_sign", "speed(1)", "Faster replay", ">"),
    _key("x", "clear_cursors", "Remove the cursors"),
    _key("m", "measure", "Measure between the cursors"),
    _key("s", "save", "Save between the cursors as CSV"),
    _key("A", "detect", "Mark this channel's activations"),
    _key("S", "stimulus_channel", "Find stimuli on this channel"),
]
