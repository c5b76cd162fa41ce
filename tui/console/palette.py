"""The terminal's own 16 colours: they suit its background, and cost the fewest bytes."""

QUIET = "dim"
STALE = "bright_black"
MARK = "bright_yellow"
FAULT = "bright_red"
ALARM = "bold bright_white on red"
CAUTION = "black on yellow"
GOOD = "black on green"
SIMULATED = "bold bright_white on magenta"
UNKNOWN = "bold reverse"
STATES = {
    "safe": GOOD,
    "armed": CAUTION,
    "delivering": "bold bright_white on blue",
    "tripped": ALARM,
}
TRACES = ("bright_green", "bright_cyan", "bright_magenta", "yellow", "bright_blue", "default")


def trace(channel: int) -> str:
    return TRACES[channel % len(TRACES)]
