"""Limiting the memory that malloc holds on to in a long-running process."""

import ctypes
import os
import platform

_M_ARENA_MAX = -8


def share_arenas() -> None:
    """Cap glibc at two arenas, as our threads take turns. By default each thread's arena keeps its freed memory."""
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)
