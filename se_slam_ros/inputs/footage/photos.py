"""What the EXIF tags of a folder's photos tell: when they were taken, and which way up."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from itertools import groupby, pairwise
from pathlib import Path

import cv2
import numpy as np

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.image_file import Tags, read_tags
from se_slam_ros.files.progress import if_slow
from se_slam_ros.inputs.footage.form import Orientation
from se_slam_ros.inputs.image_names import MOST
from se_slam_ros.inputs.images import file_picture

SAMPLED = 32  # files that are looked into, to see whether all must be
_MIRRORED_AND_TURNS = {
    2: (True, 0),
    3: (False, 2),
    4: (True, 2),
    5: (True, 1),
    6: (False, 3),
    7: (True, 3),
    8: (False, 1),
}


def tags_in(folder: Path, names: list[str]) -> dict[str, Tags]:
    """Of the files that can be read. Empty for a folder of images without tags."""

    def of(names: list[str]) -> dict[str, Tags]:
        return {
            name: tags for name in if_slow(names, f"reading {folder}", "tags") if (tags := read_tags(folder / name))
        }

    sample = of(names[:: len(names) // SAMPLED + 1]).values()
    return of(names) if any(tags.taken_ns or tags.orientation != 1 for tags in sample) else {}


def by_time_taken(names: list[str], tags: Mapping[str, Tags], warn: Warn) -> tuple[list[str], list[int] | None]:
    """The names in the order of their times, if nearly all have one, and those times. Names order equal ones."""
    times = {name: tags[name].taken_ns for name in names if name in tags and tags[name].taken_ns}
    if len(times) < MOST * len(names) or len(set(times.values())) < 2:
        return names, None
    if undated := [name for name in names if name not in times]:
        warn(
            f"{len(undated)} images are left out, since the others have a time in EXIF and they have none: {undated[0]}"
        )
    ordered = sorted(times, key=times.__getitem__)
    if ordered != list(times):
        warn("the photos are taken in the order of their EXIF times, which is not that of their names")
    return ordered, [times[name] for name in ordered]


def spread_over_seconds(stamps: list[int], warn: Warn) -> list[int]:
    """Many cameras note only the second."""
    groups = [(stamp, len(list(same))) for stamp, same in groupby(stamps)]
    if len(groups) < len(stamps):
        warn("several photos have the same EXIF time, so they are spread evenly: give --fps if they have a steady rate")
    spans = [min(later - stamp, 10**9) for (stamp, _), (later, _) in pairwise(groups)] + [10**9]
    return [stamp + span * k // count for (stamp, count), span in zip(groups, spans, strict=True) for k in range(count)]


def orientations(folder: Path, tags: Mapping[str, Tags], warn: Warn) -> tuple[Orientation, dict[str, Orientation]]:
    """That of most photos, and the one to apply to each. `tags` are in the order of time.

    A camera that points down tags its photos by chance, and stores them all alike. An editor that turns a photo's
    pixels tags it so that it looks as before. So where the tag changes, the photo that goes on from its neighbour wins.
    """
    kinds = {name: (each.size, each.orientation) for name, each in tags.items()}
    usual = Counter(kinds.values()).most_common(1)[0][0]
    applied = {usual: _orientation(usual[1])}
    for pair in pairwise(kinds):
        known, new = sorted(pair, key=lambda name: kinds[name] not in applied)
        if kinds[known] in applied and kinds[new] not in applied:
            choices = applied[usual], _orientation(tags[new].orientation)
            with suppress(InputError):
                neighbour = applied[kinds[known]].applied(file_picture(folder / known, 8, as_stored=True))
                stored = file_picture(folder / new, 8, as_stored=True)
                applied[kinds[new]] = max(choices, key=lambda choice: _likeness(choice.applied(stored), neighbour))
    if any(orientation != _orientation(tag) for (_, tag), orientation in applied.items()):
        warn("the photos' orientation tag changes though the camera has not turned, so all are shown as most are")
    return applied[usual], {name: applied.get(kind, applied[usual]) for name, kind in kinds.items()}


def _orientation(tag: int) -> Orientation:
    return Orientation(*_MIRRORED_AND_TURNS.get(tag, ()))


def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    if one.shape != other.shape:
        return -np.inf
    small = [cv2.resize(each.astype(np.float32), (16, 12), interpolation=cv2.INTER_AREA) for each in (one, other)]
    return float(cv2.matchTemplate(small[0], small[1], cv2.TM_CCOEFF_NORMED)[0, 0])
