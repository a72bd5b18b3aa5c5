"""`se-slam map merge` and `se-slam map crop`."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from se_slam_ros.commands.console import OK, load_kernels, printable, say
from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import atomic_batch, prepare_folder
from se_slam_ros.outputs.ply import format_cloud
from se_slam_ros.outputs.saved_run import SavedRun

if TYPE_CHECKING:
    from se_slam_ros.backend.atlas.maps import Atlas


def declare(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    merge = actions.add_parser("merge", help=_merged.__doc__, description=_merged.__doc__)
    merge.set_defaults(edit=_merged)
    merge.add_argument("maps", type=Path, nargs=2, metavar="MAP", help="a map.seslam, or the results of a run")
    crop = actions.add_parser("crop", help=_cropped.__doc__, description=_cropped.__doc__)
    crop.set_defaults(edit=_cropped)
    crop.add_argument("map", type=Path, metavar="MAP", help="a map.seslam, or the results of a run")
    corners = "X", "Y", "Z", "X", "Y", "Z"
    crop.add_argument("--box", type=float, nargs=6, required=True, metavar=corners, help="two opposite corners")
    crop.add_argument("--part", type=int, metavar="N", help="the one to keep, as `info` numbers them")
    for action in (merge, crop):
        action.add_argument("--out", type=Path, required=True, metavar="FILE", help="the new map")
        action.add_argument("--cloud", type=Path, metavar="FILE", help="also write its cloud, as PLY")


def execute(options: argparse.Namespace) -> int:
    """Merge two saved maps, or crop one."""
    from se_slam_ros.outputs.saved_map import cloud_of, save_map

    _check_outputs(options.out, options.cloud)
    atlas = options.edit(options)
    largest = max(atlas.maps.values(), key=lambda map_: len(map_.places))
    with atomic_batch() as batch:
        if options.cloud:
            batch.write(options.cloud, format_cloud(cloud_of(largest)))
        save_map(options.out, atlas)
    print(printable(f"The map is in {options.out}. Keyframes: {len(atlas.places)}"))
    return OK


def _merged(options: argparse.Namespace) -> "Atlas":
    """Make one map of two that overlap."""
    from se_slam_ros.merging import Source, merge

    load_kernels()
    atlas, frame, loops = merge(*(Source(path, _opened(path)) for path in options.maps))
    print(printable(f"The two are joined in the frame and unit of {frame}. Loops between them: {loops}"))
    if len(atlas.maps) > 1:
        say(f"the map still has {len(atlas.maps)} parts, each in a frame of its own: film the way between them")
    return atlas


def _cropped(options: argparse.Namespace) -> "Atlas":
    """Cut a map down to a box, which is in the frame and unit of its map.ply."""
    from se_slam_ros.backend.atlas.cropping import Box, crop

    box = Box(*np.sort(np.reshape(options.box, (2, 3)), axis=0))
    if not (box.low < box.high).all():
        raise InputError(f"the box {box} is flat: give x, y and z of one corner, and then of the opposite one")
    atlas = _opened(options.map)
    parts = atlas.parts
    if options.part is not None and not 1 <= options.part <= len(parts):
        raise InputError(f"{options.map} has no part {options.part}: give --part from 1 to {len(parts)}")
    is_of_run = options.part is None and options.map.is_dir()
    kept = SavedRun(options.map).part_of(atlas) if is_of_run else parts[(options.part or 1) - 1]
    crop(kept, box)
    atlas.maps = {kept.id: kept}
    if len(parts) > 1:
        number = parts.index(kept) + 1
        say(f"only part {number} of {len(parts)} is kept, since each has a frame of its own: --part chooses")
    return atlas


def _opened(path: Path) -> "Atlas":
    from se_slam_ros.outputs.saved_map import open_map

    if not (atlas := open_map(path)).places:
        raise InputError(f"{path} is an empty map: give that of a run that has tracked some frames")
    return atlas


def _check_outputs(map_path: Path, cloud_path: Path | None) -> None:
    if cloud_path and cloud_path.resolve() == map_path.resolve():
        raise InputError(f"--out and --cloud are both {map_path}: give each a name of its own")
    for path in filter(None, (map_path, cloud_path)):
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and is not overwritten: remove it, or choose another name")
        prepare_folder(path.parent)
