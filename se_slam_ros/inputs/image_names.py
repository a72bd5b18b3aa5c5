"""What the names of a plain folder's images tell: which are one camera's pictures, and when they were taken."""

import re
from collections import defaultdict
from decimal import Decimal
from itertools import pairwise, takewhile
from pathlib import Path

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.image_file import is_deep_grey
from se_slam_ros.files.progress import if_slow
from se_slam_ros.files.stamps import dated_unit

_NO_PICTURE = re.compile(r"depth|disparity|confidence|(?<![a-z])(d|disp|conf|mask|labels?|seg|normals?|flow)(?![a-z])")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
MOST = 0.9  # of the images: the others are strays, such as a cover picture
LAST_COUNT = 9999  # of a camera's counter, which then begins again
SAMPLED = 16  # files that are looked into, to see whether all must be


def one_camera(folder: Path, names: list[str], wanted: str | None, warn: Warn) -> tuple[list[str], str]:
    """Without depth images, masks and a second camera's. Also gives `wanted`, if that word chose among them."""
    series: dict[str, list[str]] = defaultdict(list)
    for name in if_slow(names, f"looking through {folder}", "files"):
        series[_NUMBER.sub("*", name.lower())].append(name)
    chosen = [name for name in names if wanted and wanted.lower() in name.lower()]
    if chosen:
        return _without_depth(folder, chosen, warn), wanted or ""
    # Only words that set a series apart count: all the names may begin with "depth_test".
    marks = {pattern: len(_NO_PICTURE.findall(pattern)) for pattern in series}
    fewest = min(marks.values())
    if others := [pattern for pattern in series if marks[pattern] > fewest]:
        left_out = {name for pattern in others for name in series.pop(pattern)}
        warn(f"{len(left_out)} images in {folder} are left out as no pictures, by their names: {', '.join(others[:3])}")
        names = [name for name in names if name not in left_out]
    names = _without_depth(folder, names, warn)
    if len(series) > 1:
        _refuse_twins(folder, names)
    return names, ""


def without_strays(names: list[str], warn: Warn) -> list[str]:
    """Where nearly all names have a time, or else a number, one without has no place in the order."""
    for what, has_it in (("time", _time_in), ("number", _NUMBER.search)):
        if MOST * len(names) <= len(kept := list(filter(has_it, names))):
            if strays := sorted(set(names) - set(kept)):
                warn(f"{len(strays)} images are left out, since they alone have no {what} in their names: {strays[0]}")
            return kept
    return names


def across_overflow(names: list[str], warn: Warn) -> list[str]:
    """IMG_0001 comes after IMG_9999, if most of the numbers between them are missing."""
    numbers = [re.fullmatch(r"\D+(\d{4})\.\w+", name) for name in names]
    counts = [int(number[1]) for number in numbers if number]
    if len(counts) < max(len(names), 2) or counts[0] > 1 or counts[-1] != LAST_COUNT:
        return names
    gap, at = max((later - count, at) for at, (count, later) in enumerate(pairwise(counts), 1))
    if gap < LAST_COUNT / 2:
        return names
    warn(f"the camera's counter has begun again, so the order is from {names[at]} to {names[at - 1]}")
    return names[at:] + names[:at]


def stamps_in_names(names: list[str]) -> list[int] | None:
    """If each name holds one time since 1970, in any unit, and they rise."""
    stamps = list(takewhile(bool, map(_time_in, names)))
    return stamps if len(stamps) == len(names) and all(b - a >= 10**5 for a, b in pairwise(stamps)) else None


def _time_in(name: str) -> int:
    """In nanoseconds, or 0."""
    values = [Decimal(text) for text in _NUMBER.findall(name)]
    dates = [round(value * unit) for value in values if (unit := dated_unit(value))]
    return dates[0] if len(dates) == 1 else 0


def _without_depth(folder: Path, names: list[str], warn: Warn) -> list[str]:
    """Among 8-bit images, a grey one of 16 bits is depth, whatever its name."""
    if not {is_deep_grey(folder / name) for name in names[:SAMPLED] + names[-SAMPLED:]} >= {True, False}:
        return names
    kept = [name for name in if_slow(names, f"looking into {folder}", "files") if not is_deep_grey(folder / name)]
    warn(f"{len(names) - len(kept)} images in {folder} are left out as depth: they have 16 bits, and the others 8")
    return kept


def _refuse_twins(folder: Path, names: list[str]) -> None:
    """Two images for each number are two cameras, or two renderings of one."""
    first: dict[tuple[str, ...], str] = {}
    twins = [(other, name) for name in names if (other := first.setdefault(tuple(_NUMBER.findall(name)), name)) != name]
    if 3 * len(twins) > len(names) and _NUMBER.search(twins[0][0]):
        raise InputError(
            f"{folder} holds several series of images, such as {twins[0][0]} and {twins[0][1]}: "
            "give --topic a part of the names of one"
        )
