"""The scope's keys."""

from textual.binding import Binding, BindingType

from eprig.tui.console.views.view import hidden_key

SCOPE_KEYS: list[BindingType] = [
    Binding("space", "freeze", "Freeze or run"),
    Binding("c", "cursor", "Cursors"),
    hidden_key("left_square_bracket", "span(-1)", "Shorter sweep", "["),
    hidden_key("right_square_bracket", "span(1)", "Longer sweep", "]"),
    hidden_key("up", "choose(-1)", "Channel above"),
    hidden_key("down", "choose(1)", "Channel below"),
    hidden_key("pageup", "page(-1)", "Previous page of channels"),
    hidden_key("pagedown", "page(1)", "Next page of channels"),
    hidden_key("plus,equals_sign", "gain(-1)", "More gain", "+"),
    hidden_key("minus", "gain(1)", "Less gain", "-"),
    hidden_key("g", "auto_gain", "Automatic gain"),
    hidden_key("G", "same_gain", "This gain for every channel"),
    hidden_key("K", "reorder(-1)", "Move the channel up"),
    hidden_key("J", "reorder(1)", "Move the channel down"),
    hidden_key("h", "hide_channel", "Hide the channel"),
    hidden_key("i", "isolate", "Show only this channel"),
    hidden_key("H", "all_channels", "Show every channel, in order"),
    hidden_key("left", "nudge(-1)", "Scroll or move the cursor back"),
    hidden_key("right", "nudge(1)", "Scroll or move the cursor on"),
    hidden_key("shift+left,comma", "stride(-1)", "A screen back, or the cursor by 10", ","),
    hidden_key("shift+right,full_stop", "stride(1)", "A screen on, or the cursor by 10", "."),
    hidden_key("b", "skip(-60)", "A minute back"),
    hidden_key("f", "skip(60)", "A minute on"),
    hidden_key("home", "oldest", "To the oldest samples"),
    hidden_key("end", "newest", "To the newest samples"),
    hidden_key("l", "replay", "Replay from here, or pause"),
    hidden_key("less_than_sign", "speed(-1)", "Slower replay", "<"),
    hidden_key("greater_than_sign", "speed(1)", "Faster replay", ">"),
    hidden_key("x", "clear_cursors", "Remove the cursors"),
    hidden_key("m", "measure", "Measure between the cursors"),
    hidden_key("s", "save", "Save between the cursors as CSV"),
    hidden_key("A", "detect", "Mark this channel's activations"),
    hidden_key("S", "stimulus_channel", "Find stimuli on this channel"),
]
