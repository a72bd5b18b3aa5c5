"""`se-slam marker`."""

import argparse
from pathlib import Path

from se_slam_ros.commands.console import OK, printable
from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import atomic_write, prepare_folder


def declare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FILE", help="the PDF file")
    add("--side", type=float, default=0.16, metavar="METRES", help="of the black square; by default 0.16")
    add("--id", type=int, default=0, metavar="N", help="the tag's number: each sheet in one scene needs its own")
    add("--paper", type=str.lower, default="a4", choices=("a4", "letter", "a3", "a2"), help="by default a4")


def execute(options: argparse.Namespace) -> int:
    """Write a sheet to print, by which `run --marker` puts a map in metres."""
    from se_slam_ros.outputs.marker_sheet import format_sheet

    if options.out.suffix.lower() != ".pdf":
        raise InputError("the sheet is a PDF file: give --out a name that ends in .pdf")
    sheet = format_sheet(options.side, options.id, options.paper)
    prepare_folder(options.out.parent)
    with atomic_write(options.out) as file:
        file.write(sheet)
    print(printable(f"Print {options.out} at 100%, measure its black square, and run with --marker {options.side:g}"))
    return OK
