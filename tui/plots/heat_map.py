"""A heat map in half-block characters, for commands and for the console."""

from collections.abc import Sequence

from rich.text import Text

from eprig.analysis.maps.layout import FlatLayout, rasterise

# Points along viridis, which reads in order for colour-blind readers too.
_RAMP = ((68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (253, 231, 37))
_SHADES = "123456789"
_ABSENT_COLOUR, _ABSENT_SHADE = "#808080", "x"


def heat_map(
    layout: FlatLayout,
    values: Sequence[float | None],
    limits: tuple[float, float],
    columns: int,
    lines: int,
    *,
    colour: bool = True,
) -> list[Text]:
    """At most `lines` lines of `columns` cells. Without colour, the digits 1 to 9 stand for it."""
    shares = [None if value is None else _share(value, limits) for value in values]
    owners = rasterise(layout, columns, 2 * lines).tolist()
    owners += [[-1] * len(owners[0])] * (len(owners) % 2)
    # Index -1, off the array, takes the last entry.
    colours = [*(_ABSENT_COLOUR if each is None else _colour(each) for each in shares), None]
    shades = [*(_ABSENT_SHADE if each is None else _shade(each) for each in shares), " "]
    drawn = []
    for upper, lower in zip(owners[::2], owners[1::2], strict=True):
        line = Text(no_wrap=True)
        for top, bottom in zip(upper, lower, strict=True):
            if not colour or top == bottom == -1:
                line.append(shades[bottom if top == -1 else top])
            elif top == -1:
                line.append("▄", colours[bottom])
            else:
                line.append("▀", f"{colours[top]}" + f" on {colours[bottom]}" * (bottom != -1))
        drawn.append(line)
    return drawn


def heat_key(low: str, high: str, *, colour: bool = True) -> Text:
    key = Text(f"{low} ")
    if not colour:
        return key.append(f"{_SHADES} {high}   {_ABSENT_SHADE} no value")
    for step in range(16):
        key.append("█", _colour(step / 15))
    return key.append(f" {high}   ").append("█", _ABSENT_COLOUR).append(" no value")


def _share(value: float, limits: tuple[float, float]) -> float:
    low, high = limits
    return min(max((value - low) / (high - low), 0.0), 1.0) if high > low else 0.5


def _shade(share: float) -> str:
    return _SHADES[round(share * (len(_SHADES) - 1))]


def _colour(share: float) -> str:
    place = share * (len(_RAMP) - 1)
    index = min(int(place), len(_RAMP) - 2)
    pairs = zip(_RAMP[index], _RAMP[index + 1], strict=True)
    return "#" + "".join(f"{round(a + (b - a) * (place - index)):02x}" for a, b in pairs)
