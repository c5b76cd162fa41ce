"""A controller in the background. It says on standard output whether it started, then closes it."""

import json
import os
import sys
from collections.abc import Mapping
from contextlib import suppress

from eprig.device.client.home import Home
from eprig.device.client.launch import Options
from eprig.device.controller.process import serve
from eprig.hal.errors import EprigError
from eprig.hal.messages import describe_error, encode
from eprig.hal.priority import keep_to_one_blas_thread


def _report(message: Mapping[str, object]) -> None:
    with suppress(OSError):
        os.write(1, encode(message))
    os.dup2(2, 1)


def main() -> int:
    keep_to_one_blas_thread()
    try:
        serve(Home(), Options(**json.loads(sys.argv[1])), _report)
    except EprigError as error:
        _report({"error": describe_error(error)})
        return 1
    except OSError as error:  # the log may be on the very disk that is full
        failure = EprigError(f"{error.filename or Home().folder}: {error.strerror or error}.")
        _report({"error": describe_error(failure)})
        return 1
    except MemoryError:
        failure = EprigError("The controller ran out of memory.", "End other programs.")
        _report({"error": describe_error(failure)})
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
