"""Opens recordings, whoever made them, as one kind of object."""

from eprig.device.files.opening import open_recording
from eprig.device.files.recording import Channel, Recording

__all__ = ["Channel", "Recording", "open_recording"]
