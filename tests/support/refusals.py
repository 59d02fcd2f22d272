"""The error with which a verb refuses."""

import pytest

import civic


def refused(verb, *given, **named):
    with pytest.raises(civic.CivicError) as caught:
        verb(*given, **named)
    return caught.value
