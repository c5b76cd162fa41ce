"""Remembers slow look-ups that every new process repeats, and whose answers never change."""

import gettext
import importlib.metadata
import typing
from functools import cache

from tests.support.virtual.patching import replaces

_version = cache(importlib.metadata.version)
_type_hints = cache(typing.get_type_hints)


@replaces(importlib.metadata, "version")
def version(pc, package):
    return _version(package)


@replaces(typing, "get_type_hints")
def type_hints(pc, owner, *arguments, **options):
    if arguments or options or not isinstance(owner, type):
        return type_hints.real(owner, *arguments, **options)
    return dict(_type_hints(owner))


@replaces(gettext, "dgettext")
def translate(pc, domain, message):
    return message
