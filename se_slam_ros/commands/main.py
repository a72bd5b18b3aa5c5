"""Chooses the command, and gives bad input one line."""

import argparse
import re
from collections.abc import Sequence

from se_slam_ros.commands import export, info, marker, run, scale, view, warmup
from se_slam_ros.commands import map as map_command
from se_slam_ros.commands.console import FAILED, say
from se_slam_ros.errors import InputError
from se_slam_ros.interrupts import Interrupts

COMMANDS = {
    "run": run,
    "info": info,
    "view": view,
    "export": export,
    "marker": marker,
    "scale": scale,
    "map": map_command,
    "warmup": warmup,
}


def execute(arguments: Sequence[str] | None, interrupts: Interrupts) -> int:
    """The exit code."""
    options = _parser().parse_args(arguments)
    options.interrupts = interrupts
    try:
        return int(options.command(options))
    except Exception as error:
        if _is_out_of_memory(error):
            say("out of memory: close other programs, lower the settings max_pixels and edgepoints, or split the input")
        elif isinstance(error, InputError | OSError):
            say(str(error))
        else:
            raise
        return FAILED


def _is_out_of_memory(error: Exception) -> bool:
    """OpenCV, the loader and threads each have their own words for it."""
    words = "Insufficient memory|bad_alloc|can't start new thread|failed to map segment|Cannot allocate memory"
    return isinstance(error, MemoryError) or bool(re.search(words, str(error)))


class _PrintVersion(argparse.Action):
    """argparse's own action would have every command look the version up."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib import metadata

        try:
            print(parser.prog, metadata.version("se_slam_ros"))
        except metadata.PackageNotFoundError:
            print(parser.prog, "(not installed, so its version is that in package.xml)")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="se-slam", description="Visual SLAM on edges.")
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="print the release's number and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        subparser = commands.add_parser(name, help=module.execute.__doc__, description=module.execute.__doc__)
        subparser.set_defaults(command=module.execute)
        module.declare(subparser)
    return parser
