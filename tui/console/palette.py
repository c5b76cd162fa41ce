"""The terminal's own 16 colours: they suit its background, and cost the fewest bytes."""

QUIET = "dim"
STALE = "bright_black"
MARK = "bright_yellow"
FAULT = "bright_red"
KEY = "bold bright_cyan"
# Bands are reversed, with their colours swapped, so that they are still bands under NO_COLOR.
ALARM = "bold reverse red on bright_white"
CAUTION = "reverse yellow on black"
GOOD = "reverse green on black"
SIMULATED = "bold reverse magenta on bright_white"
UNKNOWN = "bold reverse"
CHOSEN = "reverse"
STATES = {
    "safe": GOOD,
    "armed": CAUTION,
    "delivering": "bold reverse blue on bright_white",
    "tripped": ALARM,
}
TRACES = ("bright_green", "bright_cyan", "bright_magenta", "yellow", "bright_blue", "default")


def trace(channel: int) -> str:
    return TRACES[channel % len(TRACES)]
