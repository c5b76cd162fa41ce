"""The Origin view's pages and keys."""

from textual.binding import Binding

SET_UP, PATH, MEASURES, GUIDE = PAGES = ("Set-up", "Trajectory", "Measures", "Guide")
_BEAT_PAGES = (SET_UP, PATH, MEASURES)
_SPACE_PAGES = (SET_UP, PATH, GUIDE)
PAGES_OF_ACTION = {
    "turn": _SPACE_PAGES,
    "zoom": _SPACE_PAGES,
    "close_up": (PATH,),
    "sample": (PATH, MEASURES),
    "suggested": (PATH, MEASURES),
    "accept": (PATH, MEASURES),
    "lead": _BEAT_PAGES,
    "beat": _BEAT_PAGES,
    "baseline": _BEAT_PAGES,
    "take": _BEAT_PAGES,
    "torso": (SET_UP,),
    "move": (GUIDE,),
    "stride": (GUIDE,),
    "induce": (GUIDE,),
}


def _key(keys: str, action: str, description: str, display: str | None = None) -> Binding:
    return Binding(keys, action, description, show=False, key_display=display)


ORIGIN_KEYS: list[Binding] = [
    Binding("m", "page(1)", "Next page"),
    _key("M", "page(-1)", "Previous page"),
    _key("h", "turn(1, 0)", "Turn left"),
    _key("l", "turn(-1, 0)", "Turn right"),
    _key("k", "turn(0, 1)", "Look from higher"),
    _key("j", "turn(0, -1)", "Look from lower"),
    _key("plus,equals_sign", "zoom(1)", "Zoom in", "+"),
    _key("minus", "zoom(-1)", "Zoom out", "-"),
    _key("z", "close_up", "The path alone, or the torso"),
    _key("s", "torso", "Choose the torso"),
    _key("left", "sample(-1)", "Previous sample"),
    _key("right", "sample(1)", "Next sample"),
    _key("comma", "sample(-10)", "Ten samples back", ","),
    _key("full_stop", "sample(10)", "Ten samples on", "."),
    _key("x", "suggested", "To the suggested exit"),
    _key("enter", "accept", "Store this dipole as the target", "Enter"),
    _key("up", "lead(-1)", "Previous lead"),
    _key("down", "lead(1)", "Next lead"),
    _key("b", "beat(0)", "Choose the beat afresh"),
    _key("left_square_bracket", "beat(-1)", "Previous beat", "["),
    _key("right_square_bracket", "beat(1)", "Next beat", "]"),
    _key("B", "baseline", "Next baseline method"),
    _key("right", "move(0, 1)", "Catheter to the subject's left"),
    _key("left", "move(0, -1)", "Catheter to the subject's right"),
    _key("up", "move(2, 1)", "Catheter up"),
    _key("down", "move(2, -1)", "Catheter down"),
    _key("f", "move(1, 1)", "Catheter to the front"),
    _key("b", "move(1, -1)", "Catheter to the back"),
    _key("left_square_bracket", "stride(-1)", "Smaller catheter steps", "["),
    _key("right_square_bracket", "stride(1)", "Larger catheter steps", "]"),
    _key("I", "induce", "Try to start the simulated tachycardia"),
]
