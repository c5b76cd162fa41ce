"""The `eprig` command: runs a subcommand and turns its failures into exit statuses."""

import os
import sys
from collections.abc import Sequence

from eprig.hal.errors import EprigError, InputError, Refused
from eprig.hal.priority import keep_to_one_blas_thread
from eprig.tui.text.output import plain, print_json

EXIT_STATUS = {InputError: 2, Refused: 3}


def main(argv: Sequence[str] | None = None) -> int:
    keep_to_one_blas_thread()
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    # Taken out here so that it works anywhere on the line, and for usage errors too.
    as_json = "--json" in words
    words = [word for word in words if word != "--json"]
    try:
        _dispatch(words, as_json)
        sys.stdout.flush()
    except EprigError as error:
        return _fail(error, as_json)
    except KeyboardInterrupt:
        return _fail(EprigError("Interrupted."), as_json)
    except MemoryError:
        remedy = "Close other programs, or choose fewer channels or a shorter span."
        return _fail(EprigError("This PC ran out of memory.", remedy), as_json)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(EprigError(f"{place}{error.strerror or error}."), as_json)
    return 0


def _dispatch(words: list[str], as_json: bool) -> None:
    if words == ["stop"]:  # needs no parser, which takes a fifth of the time
        from eprig.tui.commands.stop import stop

        stop(as_json)
        return
    from eprig.tui.parser import build_parser

    arguments = build_parser(next(iter(words), None)).parse_args(words)
    arguments.json = as_json
    arguments.handler(arguments)


def _fail(error: EprigError, as_json: bool) -> int:
    print(plain(f"eprig: {error.message}\n{error.remedy}".strip()), file=sys.stderr)
    if as_json:
        print_json({"error": error.message, "remedy": error.remedy})
    return next((status for kind, status in EXIT_STATUS.items() if isinstance(error, kind)), 1)
