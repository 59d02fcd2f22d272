import sys


def calls(work):
    """A measure of work that does not depend on the machine."""
    counted = []
    sys.setprofile(lambda *_: counted.append(None))
    try:
        work()
    finally:
        sys.setprofile(None)
    return len(counted)
