"""Recordings in files, whatever their format."""

from eprig.device.files.opening import open_recording, open_with
from eprig.device.files.options import ReadOptions
from eprig.device.files.recording import Channel, Mark, Recording

__all__ = ["Channel", "Mark", "ReadOptions", "Recording", "open_recording", "open_with"]
