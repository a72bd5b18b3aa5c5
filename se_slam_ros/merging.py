"""One map of two saved ones that overlap: the loop closer finds where, and the back end's linker ties them there."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from se_slam_ros.backend import closure
from se_slam_ros.backend.atlas.appending import appended
from se_slam_ros.backend.atlas.maps import Atlas, Map, MappedPlace
from se_slam_ros.backend.backend import Backend
from se_slam_ros.backend.linking import Linker, same_correction
from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.geometry import se3
from se_slam_ros.loop.closer import LoopCloser
from se_slam_ros.messages import Loop
from se_slam_ros.states import World
from se_slam_ros.tuning import EDITING

APART = (
    "{} and {} do not overlap, as far as their views show: film the same things from the same side in both, "
    "or extend one of them with 'se-slam run --map'"
)
OTHER_METRES = "{} and {} are both in metres, yet differ in size by {:.0%}: map again the one whose scale is wrong"


class Source(NamedTuple):
    path: Path
    atlas: Atlas


class Merger(NamedTuple):
    atlas: Atlas
    frame: Path  # of the map whose frame and unit the largest part has
    loops: int


class _Tie(NamedTuple):
    """A loop between two maps, of which `old` is in the one that comes first."""

    loop: Loop
    place: MappedPlace
    old: MappedPlace
    S_old_new: np.ndarray


def merge(first: Source, second: Source) -> Merger:
    """It uses up both atlases. The first keeps its frame, unless the second knows more of the world."""
    names = first.path, second.path
    _refuse_copies(first, second)
    first, second = sorted((first, second), key=lambda source: _rank(source.atlas.parts[0]))
    seam = first.atlas.next_keyframe_id
    atlas = appended(first.atlas, second.atlas)
    paths = {map_: first.path if min(map_.places) < seam else second.path for map_ in atlas.maps.values()}
    groups = _overlaps(atlas)
    for (old, new), ties in groups.items():
        _check_metres(old, new, _agreeing(ties), paths)
    linker = Linker(atlas, finished=True)
    loops = sum(_tie(linker, ties) for ties in sorted(groups.values(), key=lambda ties: -len(_agreeing(ties))))
    joined = [map_ for map_ in atlas.maps.values() if min(map_.places) < seam <= max(map_.places)]
    if not joined:
        raise InputError(APART.format(*names))
    for map_ in joined:
        closure.WholeGraph(map_, localize_only=False).adjust(2)
    return Merger(atlas, paths.get(max(joined, key=lambda map_: len(map_.places)), first.path), loops)


def _rank(map_: Map) -> tuple[bool, ...]:
    return not map_.aligned, map_.world is not World.ON_FLOOR, not map_.in_metres, not map_.metric, not map_.levelled_by


def _refuse_copies(first: Source, second: Source) -> None:
    def views(atlas: Atlas) -> set[tuple[int, bytes]]:
        return {(place.keyframe.moment.stamp_ns, place.keyframe.edges.tobytes()) for place in atlas.places}

    for whole, part in ((first, second), (second, first)):
        if views(part.atlas) <= views(whole.atlas):
            raise InputError(f"{whole.path} already holds every keyframe of {part.path}: use it as it is")


def _overlaps(atlas: Atlas) -> dict[tuple[Map, Map], list[_Tie]]:
    """By pair of maps, if enough loops agree on how the two lie."""
    backend, closer = Backend(Config()), LoopCloser(Config())
    backend.adopt(atlas)
    closer.update(backend.whole_map())
    groups: dict[tuple[Map, Map], dict[tuple[MappedPlace, MappedPlace], _Tie]] = defaultdict(dict)
    owners = {id_: (map_, place) for map_ in atlas.maps.values() for id_, place in map_.places.items()}
    for loop in closer.joins():
        (new_map, place), (old_map, old) = owners[loop.current], owners[loop.candidate]
        S = closure.similarity(loop, place, old, rigid=False)
        if new_map.id < old_map.id:
            new_map, place, old_map, old, S = old_map, old, new_map, place, np.linalg.inv(S)
        groups[old_map, new_map][old, place] = _Tie(loop, place, old, S)
    found = {pair: list(ties.values()) for pair, ties in groups.items()}
    return {pair: ties for pair, ties in found.items() if len(_agreeing(ties)) >= EDITING.min_loops}


def _agreeing(ties: Sequence[_Tie]) -> list[_Tie]:
    """The most that agree with one of them, with that one first."""
    votes = (
        [tie, *(t for t in ties if t is not tie and same_correction(tie.place, tie.old, tie.S_old_new, t.S_old_new))]
        for tie in ties
    )
    return max(votes, key=len)


def _check_metres(old: Map, new: Map, ties: Sequence[_Tie], paths: dict[Map, Path]) -> None:
    if old.metric and new.metric:
        ratio = np.median([se3.scale_of(old.S_world_map @ tie.S_old_new) for tie in ties]) / se3.scale_of(
            new.S_world_map
        )
        if abs(math.log(ratio)) > EDITING.max_scale_difference:
            raise InputError(OTHER_METRES.format(paths[old], paths[new], max(ratio, 1 / ratio) - 1))


def _tie(linker: Linker, ties: Sequence[_Tie]) -> int:
    """Join two maps by a loop that others confirm. The rest are checked as any loop is. Returns how many hold."""
    joining = next((tie for tie in _agreeing(ties) if linker.link(tie.loop, None, False)), None)
    if joining is None:
        return 0
    others = [tie for tie in ties if tie is not joining]
    spread = others[:: len(others) // EDITING.max_loops + 1]
    return 1 + sum(bool(linker.link(tie.loop, None, False)) for tie in spread)
