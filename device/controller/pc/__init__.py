"""The PC itself: battery, disk space and sleep."""
