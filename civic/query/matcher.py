"""Matches a regular expression in a separate process, which unlike a thread can be killed in mid-match."""

import pickle
import sys
from itertools import islice


def main() -> None:
    sys.path[:] = pickle.load(sys.stdin.buffer)  # so that the pattern's own module is found
    pattern, text, is_whole, first, last, seconds = pickle.load(sys.stdin.buffer)
    # The timeout ends this process if its parent has been killed.
    matches = [pattern.fullmatch(text, timeout=seconds)] if is_whole else pattern.finditer(text, timeout=seconds)
    pickle.dump([match.regs for match in islice(filter(None, matches), first, last)], sys.stdout.buffer)


if __name__ == "__main__":
    main()
