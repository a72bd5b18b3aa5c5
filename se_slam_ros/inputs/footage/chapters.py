"""A recording that a GoPro has split into files. Their names have the chapter before the recording's number."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.footage.form import Footage
from se_slam_ros.inputs.footage.video import PREVIEWS, SUFFIXES, Video
from se_slam_ros.inputs.listing import names_in
from se_slam_ros.inputs.source import Shot, stamp_at

# GH010042 and GH020042, or GOPR0042 and GP010042 from an older one.
_CHAPTER = re.compile(r"G(?:OPR|[HXLSP](?P<chapter>\d\d))(?P<recording>\d{4}\.\w+)", re.I)


class Chapters(Footage):
    """Each begins one frame after the last has ended."""

    has_stamps = False

    def __init__(self, paths: list[Path], fps: float | None, view: str | None) -> None:
        self._videos = [Video(path, fps, view) for path in paths]
        first = self._videos[0]
        self.layout, self.stream, self.warnings = f"video in {len(paths)} chapters", first.stream, first.warnings
        self.take_form(first.form)

    def __len__(self) -> int:
        return sum(map(len, self._videos))

    def shots(self) -> Iterator[Shot]:
        start = last = 0
        for video in self._videos:
            for shot in video.shots():
                last = max(last, start + shot.stamp_ns)
                yield shot._replace(stamp_ns=start + shot.stamp_ns)
            start = last + stamp_at(1, video.rate)


def open_videos(folder: Path, fps: float | None, view: str | None) -> Footage | None:
    """The one recording in a folder. None if it has no videos."""
    names = names_in(folder, SUFFIXES - PREVIEWS) or names_in(folder, PREVIEWS)
    recordings = _recordings(names)
    if len(recordings) > 1:
        raise InputError(
            f"{folder} holds {len(names)} videos, such as {recordings[0][0]} and {recordings[1][0]}, which are not "
            "named as chapters of one recording: give one file, or join them in their order, as ffmpeg's concat does"
        )
    if not recordings:
        return None
    paths = [folder / name for name in recordings[0]]
    source = Chapters(paths, fps, view) if len(paths) > 1 else Video(paths[0], fps, view)
    if _chapter(paths[-1].name) - _chapter(paths[0].name) >= len(paths):
        source.warnings.append(f"a chapter between {paths[0].name} and {paths[-1].name} is missing, so the view jumps")
    return source


def open_video(path: Path, fps: float | None, view: str | None) -> Video:
    video = Video(path, fps, view)
    recordings = _recordings(names_in(path.parent, {path.suffix.lower()})) if _CHAPTER.fullmatch(path.name) else []
    for names in recordings:
        if path.name in names and len(names) > 1:
            video.warnings.append(
                f"{path.name} is one of the chapters {', '.join(names)}: to read all, give a folder with only those"
            )
    return video


def _recordings(names: list[str]) -> list[list[str]]:
    recordings = defaultdict(list)
    for name in sorted(names, key=_chapter):
        recordings[match["recording"].lower() if (match := _CHAPTER.fullmatch(name)) else name].append(name)
    return list(recordings.values())


def _chapter(name: str) -> int:
    return int(match["chapter"] or 0) if (match := _CHAPTER.fullmatch(name)) else 0
