import time


def wait_until(condition, what="the condition", timeout_s=20.0):
    """Return the condition's first true value. The time-out only ends a test that has failed."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value
