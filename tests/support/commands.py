"""Running the `civic` command in a process that is forked from one which has already imported it."""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

_METHOD = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
_CONTEXT = multiprocessing.get_context(_METHOD)
_CONTEXT.set_forkserver_preload(["tests.support.preloaded", "pytest", __name__])


def _main(arguments, variables, directory, streams):
    from civic.cli.main import main

    os.environ.clear()
    os.environ.update(variables)
    os.chdir(directory)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        os.dup2(os.open(Path(streams, name), os.O_RDWR), number)
        setattr(sys, name, os.fdopen(number, "w" if number else "r", encoding="utf-8", closefd=False))
    sys.argv = ["civic", *arguments]
    main()


def run_civic(arguments, variables, directory, given):
    """Its exit status, its output and its errors."""
    with tempfile.TemporaryDirectory() as streams:
        files = [Path(streams, name) for name in ("stdin", "stdout", "stderr")]
        for file, content in zip(files, (given, b"", b""), strict=True):
            file.write_bytes(content)
        process = _CONTEXT.Process(target=_main, args=(arguments, variables, directory, streams))
        process.start()
        process.join(120)
        process.kill()
        return process.exitcode, *(file.read_bytes().decode(errors="replace") for file in files[1:])
