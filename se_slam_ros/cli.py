"""The entry of `se-slam`. It imports next to nothing, so that Ctrl-C is in hand before any library loads."""

import signal
import sys
from collections.abc import Sequence

from se_slam_ros.interrupts import INTERRUPTED, Interrupts


def main(arguments: Sequence[str] | None = None) -> int:
    """With no `arguments` it is the whole program, and a Ctrl-C while Python shuts down ends that without a word."""
    if arguments is None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        with Interrupts() as interrupts:
            from se_slam_ros.commands.main import execute

            return execute(arguments, interrupts)
    except KeyboardInterrupt:
        print("se-slam: stopped", file=sys.stderr)
        return INTERRUPTED
