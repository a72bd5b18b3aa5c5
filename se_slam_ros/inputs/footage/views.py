"""One camera's view, out of pictures that hold two or the whole sphere."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

import cv2
import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.intrinsics import Size
from se_slam_ros.inputs.footage.form import EQUIRECTANGULAR, Footage, Packing
from se_slam_ros.inputs.footage.packing import is_blank, is_equirectangular, packing_of
from se_slam_ros.inputs.pairing import STEREO
from se_slam_ros.inputs.source import Decode, Shot

WHOLE = "whole"  # the view for one who knows better
OTHER_HALF = {"left": "right", "right": "left", "top": "bottom", "bottom": "top"}
DIRECTIONS = {"front": 0, "right": 90, "back": 180, "left": -90}  # degrees to the right of a panorama's middle
LOOKS, SPACING = 3, 10  # pictures that must agree, and frames between them


def one_view(source: Footage, wanted: str | None, insist: bool = True) -> Footage:
    """The source itself, unless its pictures hold more than one view. One may `insist` on a half all the same."""
    if wanted == WHOLE:
        source.stream = source.stream or WHOLE
        return source
    first = next(_telling_pictures(source), None)
    packing = source.form.packing
    if first is not None and not packing and (packing := packing_of(first)):
        packing = packing if all(packing_of(each) is packing for each in _telling_pictures(source)) else None
    if packing or (insist and wanted in OTHER_HALF and not _is_panorama(source, first)):
        source = Half(source, packing, wanted if wanted in OTHER_HALF else None)
        first = None if first is None else source.cut(first)
        wanted = None if wanted in OTHER_HALF else wanted
    return Perspective(source, wanted) if _is_panorama(source, first) else source


class View(Footage):
    """Of each picture of another source."""

    def __init__(self, whole: Footage, name: str, layout: str) -> None:
        self._whole, self.stream, self.layout = whole, name, layout
        self.warnings, self.has_stamps, self.calibration = whole.warnings, whole.has_stamps, whole.calibration

    def __len__(self) -> int:
        return len(self._whole)

    def stamps(self) -> Sequence[int]:
        return self._whole.stamps()

    def shots(self) -> Iterator[Shot]:
        return (Shot(shot.stamp_ns, partial(self._decode, shot.decode)) for shot in self._whole.shots())

    def _decode(self, whole: Decode, _: int, colour: bool = False) -> np.ndarray:
        return self.cut(whole(1, colour))

    @abstractmethod
    def cut(self, picture: np.ndarray) -> np.ndarray: ...


class Half(View):
    def __init__(self, whole: Footage, packing: Packing | None, chosen: str | None) -> None:
        name = chosen or ("top" if packing is Packing.TOP_AND_BOTTOM else "left")
        super().__init__(whole, name, f"{name} half of the {whole.layout}")
        self._packing = packing
        self.take_form(whole.form._replace(packing=None))
        if packing and not chosen:
            self.warnings.append(
                f"each picture holds {packing.value}, so its {name} half is used: "
                f"--topic {OTHER_HALF[name]} takes the other, and --topic {WHOLE} all of it"
            )
        if packing in (Packing.SIDE_BY_SIDE, Packing.TOP_AND_BOTTOM) and _is_squeezed(whole):
            self.take_form(self.form._replace(pixel_aspect=2.0 if packing is Packing.SIDE_BY_SIDE else 0.5))

    def cut(self, picture: np.ndarray) -> np.ndarray:
        rows, columns = picture.shape[0] // 2, picture.shape[1] // 2
        first, last = (
            (picture[:, :columns], picture[:, -columns:])
            if self.stream in ("left", "right")
            else (picture[:rows], picture[-rows:])
        )
        return np.ascontiguousarray(first if self.stream in ("left", "top") else last)

    def beside(self, view: str) -> "Half | None":
        if view in OTHER_HALF and OTHER_HALF[view] != self.stream:
            raise InputError(f"--stereo {view} goes with --topic {OTHER_HALF[view]}: give that, or leave it out")
        return Half(self._whole, self._packing, view) if view in OTHER_HALF else None

    def partners(self) -> dict[str, list[str]]:
        return {} if self._packing is Packing.DUAL_FISHEYE else {STEREO: [OTHER_HALF[self.stream]]}


class Perspective(View):
    """What a pinhole camera sees from the middle of an equirectangular panorama, at that one's resolution."""

    camera_origin = "the view that is cut from the panorama"
    HALF_WIDTH, HALF_HEIGHT = 1.4, 1.05  # focal lengths: 109° by 93°, beyond which a pinhole only stretches the corners
    MAX_FOCAL = 580  # pixels: the view then has two megapixels, and is scaled down for tracking anyway

    def __init__(self, whole: Footage, chosen: str | None) -> None:
        name = chosen if chosen in DIRECTIONS else "front"
        super().__init__(whole, name, f"{name} view of the 360° panorama")
        if whole.form.projection not in ("", EQUIRECTANGULAR):
            raise InputError(
                f"this {whole.layout} is a panorama that shows {whole.form.projection}: "
                "export it as equirectangular 360°, or export one fixed view"
            )
        if name != chosen:
            self.warnings.append(
                f"the pictures are equirectangular 360° panoramas, so a view to the {name} is cut from them: "
                f"--topic takes any of {', '.join(DIRECTIONS)}"
            )
        self._size = _size_of(whole)
        focal = min(self._size[0] / (2 * np.pi), self.MAX_FOCAL)
        width, height = (2 * round(half * focal) for half in (self.HALF_WIDTH, self.HALF_HEIGHT))
        self._camera = Camera(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)
        x, y = np.meshgrid(np.arange(width) - self._camera.cx, np.arange(height) - self._camera.cy)
        east, down = np.arctan2(x, focal) + np.radians(DIRECTIONS[name]), np.arctan2(y, np.hypot(x, focal))
        shares = np.dstack([(east / (2 * np.pi) + 0.5) % 1, down / np.pi + 0.5])
        self._origins = (shares * self._size - 0.5).astype(np.float32)

    def cut(self, picture: np.ndarray) -> np.ndarray:
        if picture.shape[1::-1] != self._size:
            raise InputError("a panorama has another size than the first: record at one size")
        return cv2.remap(picture, self._origins, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_WRAP)

    def camera(self, size: Size) -> Camera:
        return self._camera


def _is_panorama(source: Footage, picture: np.ndarray | None) -> bool:
    return bool(source.form.projection) or (picture is not None and is_equirectangular(picture))


def _is_squeezed(source: Footage) -> bool:
    """3D video fits both views into an ordinary frame of 16:9, and a player stretches them again."""
    width, height = _size_of(source)
    return source.form.pixel_aspect == 1 and abs(width / height - 16 / 9) < 0.02


def _size_of(source: Footage) -> Size:
    for picture in _pictures(islice(source.shots(), LOOKS * SPACING)):
        return picture.shape[1], picture.shape[0]
    raise InputError(f"none of the first images of this {source.layout} can be read: copy or record it again")


def _telling_pictures(source: Footage) -> Iterator[np.ndarray]:
    """From near the start, where a video may still be fading in."""
    return (each for each in _pictures(islice(source.shots(), 0, LOOKS * SPACING, SPACING)) if not is_blank(each))


def _pictures(shots: Iterator[Shot]) -> Iterator[np.ndarray]:
    for shot in shots:
        with suppress(InputError):
            yield shot.decode(1)
