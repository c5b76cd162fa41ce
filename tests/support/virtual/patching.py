"""Puts stand-ins in the place of the standard library's ways to the operating system."""

import functools
import sys
from _thread import get_ident
from types import FunctionType

# Modules in which a name or a default may hold on to the real thing.
REBOUND = ("eprig.", "tests.", "benchmarks.")


class Active:
    """The virtual PC that is switched on, and the one real thread that lives in it."""

    pc = None
    thread = None


_replacements = []
_stand_ins = {}  # by the id of what each replaces
_rebound = set()


def replace(owner, name, stand_in):
    """The stand-in must behave as the real thing outside the PC: it may be kept past the end."""
    real = getattr(owner, name)
    _replacements.append((owner, name, real, stand_in))
    if not getattr(real, "__module__", "").startswith("eprig."):
        replace_in_project(real, stand_in)


def replace_in_project(real, stand_in):
    _stand_ins[id(real)] = stand_in


def replaces(owner, name, *aliases):
    """Decorates `virtual(pc, ...)`. Other real threads, such as pytest's, get the real function."""
    real = getattr(owner, name)

    def decorate(virtual):
        @functools.wraps(real, updated=())
        def stand_in(*arguments, **options):
            if get_ident() != Active.thread:
                return real(*arguments, **options)
            return virtual(Active.pc, *arguments, **options)

        for place in ((owner, name), *aliases):
            replace(*place, stand_in)
        virtual.real = real
        return virtual

    return decorate


def is_inside():
    return get_ident() == Active.thread


def install(pc):
    if Active.pc:
        raise RuntimeError("A virtual PC is already on.")
    for name in sys.modules.keys() - _rebound:
        _rebound.add(name)
        if name.startswith(REBOUND) and not name.startswith(__package__):
            _rebind(sys.modules[name])
    for owner, name, _, stand_in in _replacements:
        setattr(owner, name, stand_in)
    Active.pc, Active.thread = pc, get_ident()


def uninstall():
    Active.pc = Active.thread = None
    for owner, name, real, _ in _replacements:
        setattr(owner, name, real)


def _rebind(module):
    """Reaches `from time import sleep`, and a dataclass's `default_factory=time.monotonic`."""
    for name, value in list(vars(module).items()):
        if id(value) in _stand_ins:
            setattr(module, name, _stand_ins[id(value)])
        elif isinstance(value, type) and value.__module__ == module.__name__:
            for member in vars(value).values():
                _rebind_defaults(member)
        else:
            _rebind_defaults(value)


def _rebind_defaults(function):
    if type(function) is not FunctionType or hasattr(function, "__wrapped__"):
        return
    if function.__defaults__:
        function.__defaults__ = tuple(_stand_ins.get(id(d), d) for d in function.__defaults__)
    for name, value in (function.__kwdefaults__ or {}).items():
        function.__kwdefaults__[name] = _stand_ins.get(id(value), value)
    for cell in function.__closure__ or ():
        cell.cell_contents = _stand_ins.get(id(cell.cell_contents), cell.cell_contents)
