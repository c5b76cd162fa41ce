"""Text that is safe in a spreadsheet's cell."""

import re

# Also after a semicolon, where a spreadsheet with decimal commas starts a new cell.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[=+\-@])')
_CONTROL_CHARACTERS = dict.fromkeys([*range(10), *range(11, 32), *range(127, 160)], "?")


def inert(text: str) -> str:
    """With an apostrophe before anything that a spreadsheet would run."""
    text = _FORMULA_START.sub(r"\1'", text).translate(_CONTROL_CHARACTERS)
    return text.encode(errors="replace").decode()
