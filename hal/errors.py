"""Expected failures. Each says what went wrong and, where one is known, what to do about it."""


class EprigError(Exception):
    """Base of every failure that eprig expects and can explain."""

    def __init__(self, message: str, remedy: str = "") -> None:
        super().__init__(f"{message} {remedy}".strip())
        self.message = message
        self.remedy = remedy


class InputError(EprigError):
    """A file, option or argument is wrong."""


class Unable(InputError):
    """An instrument lacks the ability altogether, so that no nearby value would do."""


class Refused(EprigError):
    """An interlock refused an output, or ended it early."""


class Stopped(EprigError):
    """Someone stopped the work before it was done."""


class InstrumentError(EprigError):
    """An instrument is silent, refuses a command or makes no sense."""


class SamplesLost(InstrumentError):
    """A DAQ's own counter shows exactly how many samples are missing. Its stream goes on."""

    def __init__(self, samples: int, message: str, remedy: str = "") -> None:
        super().__init__(message, remedy)
        self.samples = samples


class LinkLost(InstrumentError):
    """The port is gone or cannot be opened; only a new connection can help."""
