import time


def eventually(check, seconds=60):
    """Wait for something that another thread or process does, and give it."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result
