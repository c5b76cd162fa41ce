"""Checks each request, and hands it to the method that answers its command.

A command is a method marked `@command`. Its keyword arguments are the keys that a request may hold.
"""

import inspect
import json
import time
from collections.abc import Callable, Mapping
from dataclasses import field, make_dataclass
from typing import Any, TypeVar

from eprig.device.controller.jobs.job import Session
from eprig.hal.errors import InputError
from eprig.hal.messages import Message
from eprig.hal.settings import nearest, require_table

LONGEST_WAIT_S = 1.0

Answer = Callable[..., Mapping[str, object]]
Method = TypeVar("Method", bound=Answer)

KEYS: dict[str, type] = {}  # for each command, a dataclass with a field for each of its keys


def command(method: Method) -> Method:
    keys: list[Any] = [
        (name, key.annotation, field() if key.default is key.empty else field(default=key.default))
        for name, key in inspect.signature(method).parameters.items()
        if key.kind is key.KEYWORD_ONLY
    ]
    KEYS[method.__name__] = make_dataclass(method.__name__, keys, kw_only=True)
    return method


class Requests:
    def __init__(self, *answerers: object) -> None:
        self._answers: dict[str, Answer] = {
            name: getattr(answerer, name)
            for answerer in answerers
            for name in vars(type(answerer))
            if name in KEYS
        }

    def handle(self, session: Session, request: Message) -> Mapping[str, object]:
        arguments = dict(request)
        name = str(arguments.pop("command", ""))[:100]
        if arguments.pop("present", False) is True:
            session.seen_at = time.monotonic()
        if name not in self._answers:
            raise InputError(f"There is no command `{name}`.", nearest(name, self._answers))
        _require_storable(arguments)
        return self._answers[name](session, **vars(require_table(KEYS[name], arguments)))


def bounded(wait_s: float) -> float:
    """For how long a request may really wait."""
    return min(max(wait_s, 0.0), LONGEST_WAIT_S)


def _require_storable(arguments: Message) -> None:
    """Python's JSON lets in what no reply or file could hold."""
    try:
        json.dumps(arguments, ensure_ascii=False, allow_nan=False).encode()
    except (ValueError, RecursionError):
        raise InputError("Give only finite numbers and valid Unicode text.") from None
