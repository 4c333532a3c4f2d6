"""The four programs. They are apart from `hoplab` so that a station starts without numpy and pandas."""

import signal
import sys
from pathlib import Path

from _hoplab import _native

# Starts this interpreter as the program `hoplab`, whatever the environment holds.
COMMAND = [sys.executable, "-I", "-S", str(Path(__file__).with_name("__main__.py"))]


def _main(name: str) -> None:
    # The program has handlers of its own, which Python's must not follow.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.main(COMMAND, [name, *sys.argv[1:]]))


def hoplab() -> None:
    _main("hoplab")


def bs() -> None:
    _main("bs")


def rs() -> None:
    _main("rs")


def ms() -> None:
    _main("ms")
