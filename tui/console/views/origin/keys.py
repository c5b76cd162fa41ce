"""The Origin view's pages and keys."""

from textual.binding import Binding

from eprig.tui.console.views.view import hidden_key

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
    "recording": _BEAT_PAGES,
    "torso": (SET_UP,),
    "move": (GUIDE,),
    "stride": (GUIDE,),
    "induce": (GUIDE,),
}


ORIGIN_KEYS: list[Binding] = [
    Binding("m", "page(1)", "Next page"),
    hidden_key("M", "page(-1)", "Previous page"),
    hidden_key("h", "turn(1, 0)", "Turn left"),
    hidden_key("l", "turn(-1, 0)", "Turn right"),
    hidden_key("k", "turn(0, 1)", "Look from higher"),
    hidden_key("j", "turn(0, -1)", "Look from lower"),
    hidden_key("plus,equals_sign", "zoom(1)", "Zoom in", "+"),
    hidden_key("minus", "zoom(-1)", "Zoom out", "-"),
    hidden_key("z", "close_up", "The path alone, or the torso"),
    hidden_key("s", "torso", "Choose the torso"),
    hidden_key("left", "sample(-1)", "Previous sample"),
    hidden_key("right", "sample(1)", "Next sample"),
    hidden_key("comma", "sample(-10)", "Ten samples back", ","),
    hidden_key("full_stop", "sample(10)", "Ten samples on", "."),
    hidden_key("x", "suggested", "To the suggested exit"),
    hidden_key("enter", "accept", "Store this dipole as the target", "Enter"),
    hidden_key("up", "lead(-1)", "Previous lead"),
    hidden_key("down", "lead(1)", "Next lead"),
    hidden_key("b", "beat(0)", "Choose the beat afresh"),
    hidden_key("left_square_bracket", "beat(-1)", "Previous beat", "["),
    hidden_key("right_square_bracket", "beat(1)", "Next beat", "]"),
    hidden_key("B", "baseline", "Next baseline method"),
    hidden_key("right", "move(0, 1)", "Catheter to the subject's left"),
    hidden_key("left", "move(0, -1)", "Catheter to the subject's right"),
    hidden_key("up", "move(2, 1)", "Catheter up"),
    hidden_key("down", "move(2, -1)", "Catheter down"),
    hidden_key("f", "move(1, 1)", "Catheter to the front"),
    hidden_key("b", "move(1, -1)", "Catheter to the back"),
    hidden_key("left_square_bracket", "stride(-1)", "Smaller catheter steps", "["),
    hidden_key("right_square_bracket", "stride(1)", "Larger catheter steps", "]"),
    hidden_key("I", "induce", "Try to start the simulated tachycardia"),
]
