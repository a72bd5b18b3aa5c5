"""Folders of images: the layouts of EuRoC, TUM-VI, TUM RGB-D, KITTI and ICL-NUIM, and plain ones."""

import os
import re
from collections.abc import Iterator
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.io.images import SUFFIXES, read_image
from se_slam_ros.io.intrinsics import Size, make_camera
from se_slam_ros.io.source import Shot, Source
from se_slam_ros.io.text import MAX_TABLE_BYTES, about, nanoseconds, read_rows, read_text

ICL_NUIM, ICL_FPS = "ICL-NUIM folder", 30.0
CALIBRATION_NAMES = (
    *("sensor.yaml", "camera_info.yaml", "calibration.yaml", "camera.yaml", "ost.yaml", "camchain.yaml"),
    *("camera.txt", "calib.txt", "calib_cam_to_cam.txt"),
)
# These data sets come without a calibration file. Their authors publish the values, for 640x480.
_ICL_CAMERA = (481.2, -480.0, 319.5, 239.5), ()
_FREIBURG_CAMERAS = {
    "1": ((517.306408, 516.469215, 318.643040, 255.313989), (0.262383, -0.953104, -0.005358, 0.002628, 1.163314)),
    "2": ((520.908620, 521.007327, 325.141442, 249.701764), (0.231222, -0.784899, -0.003257, -0.000105, 0.917205)),
    "3": ((535.4, 539.2, 320.1, 247.6), ()),
}


class ImageFolder(Source):
    def __init__(self, layout: str, files: list[tuple[int, str]], base: Path, *calibration_folders: Path) -> None:
        """`files` are stamps with paths from `base`."""
        super().__init__()
        self.layout, self._files, self._base = layout, files, base
        found = (_child(folder, name) for folder in calibration_folders for name in CALIBRATION_NAMES)
        self.calibration = next(filter(None, found), None)
        self.published: tuple[tuple[float, ...], tuple[float, ...]] | None = None  # intrinsics and distortion

    def __len__(self) -> int:
        return len(self._files)

    def shots(self) -> Iterator[Shot]:
        return (Shot(stamp, partial(read_image, self._base / name)) for stamp, name in self._files)

    def camera(self, size: Size) -> Camera | None:
        return make_camera((640, 480), *self.published) if self.published else None


def open_folder(folder: Path, stream: str | None, fps: float | None) -> ImageFolder:
    """`stream` chooses among the cameras of an EuRoC or KITTI folder."""
    source = _euroc(folder, stream) or _tum_rgbd(folder) or _kitti(folder, stream) or _icl_nuim(folder, fps)
    source = source or _plain(folder, fps)
    if stream and source.stream != stream:
        raise InputError(f"this {source.layout} has no camera '{stream}': leave out --topic")
    return source


def _euroc(root: Path, stream: str | None) -> ImageFolder | None:
    """The sequence's folder, its mav0 or one camera's. TUM-VI keeps its calibration in a folder named dso."""
    rig = _child(root, "mav0") or root
    camera = root if _child(root, "data.csv") else _camera_folder(rig, r"cam\d+", stream)
    if camera is None or not (images := _child(camera, "data")):
        return None
    if listing := _child(camera, "data.csv"):
        files = _listed(listing, unit_ns=1)
    elif (names := _image_names(images)) and all(Path(name).stem.isdigit() for name in names):
        files = [(nanoseconds(Path(name).stem, 1), name) for name in names]
    else:
        raise InputError(f"{camera} has no data.csv: add it, with a line 'nanoseconds,file name' for each image")
    sequence = _parent(_parent(camera))
    source = ImageFolder("EuRoC folder", files, images, camera, root, sequence / "dso")
    source.stream = Path(os.path.abspath(camera)).name
    return source


def _tum_rgbd(root: Path) -> ImageFolder | None:
    if not (listing := _child(root, "rgb.txt")):
        return None
    source = ImageFolder("TUM RGB-D folder", _listed(listing, unit_ns=10**9), root, root)
    if kinect := re.search(r"freiburg([123])", read_text(listing, MAX_TABLE_BYTES)[:300] + root.resolve().name):
        source.published = _FREIBURG_CAMERAS[kinect[1]]
    return source


def _kitti(root: Path, stream: str | None) -> ImageFolder | None:
    """An odometry sequence, a drive of the raw data, or one camera's folder of either."""
    name, pattern = Path(os.path.abspath(root)).name, r"image_0?\d"
    camera = root if re.fullmatch(pattern, name) else _camera_folder(root, pattern, stream)
    if camera is None:
        return None
    sequence, images = _parent(camera), _child(camera, "data") or camera
    if listing := _child(sequence, "times.txt"):
        stamps = [_stamp(place, cells[0], 10**9) for place, cells in read_rows(listing)]
    elif listing := _child(camera, "timestamps.txt"):
        stamps = [_date_stamp(place, " ".join(cells)) for place, cells in read_rows(listing)]
    elif camera == root:
        return None
    else:
        raise InputError(f"{sequence} has no times.txt: add it, or give {camera} itself with --fps")
    files = []
    for file in _image_names(images):  # by its number, so that a missing image shifts no stamp
        if not (Path(file).stem.isdecimal() and int(Path(file).stem) < len(stamps)):
            raise InputError(f"{listing} has {len(stamps)} stamps and none for {file}: give one line for each image")
        files.append((stamps[int(Path(file).stem)], file))
    source = ImageFolder("KITTI folder", files, images, sequence, _parent(sequence))
    source.stream = name if camera == root else camera.name
    return source


def _icl_nuim(root: Path, fps: float | None) -> ImageFolder | None:
    """Either download: rgb/N.png beside associations.txt, or scene_NN_NNNN.png. Frames have numbers, not stamps."""
    images = _child(root, "rgb") if _child(root, "associations.txt") or any(root.glob("*.gt.freiburg")) else None
    pattern = r"(\d{1,9})\.\w+" if images else r"scene_(?:\d+_)?(\d{1,9})\.\w+"
    numbered = [re.fullmatch(pattern, name) for name in _image_names(images or root)]
    if not (numbered and all(numbered) and (images or any(root.glob("scene_*.depth")))):
        return None
    files = [(stamp_at(int(match[1]), fps or ICL_FPS), match[0]) for match in numbered if match]
    source = ImageFolder(ICL_NUIM, files, images or root, root)
    source.published = _ICL_CAMERA
    return source


def _plain(root: Path, fps: float | None) -> ImageFolder:
    folders = filter(None, (root, _child(root, "images"), _child(root, "rgb")))
    images = next((folder for folder in folders if _image_names(folder)), None)
    if images is None:
        raise InputError(f"{root} holds no images, data set or bag: give the folder that does")
    names = _image_names(images)
    if fps is None:
        raise InputError(f"the {len(names)} images in {images} have no stamps: give their rate with --fps")
    return ImageFolder("image folder", [(stamp_at(index, fps), name) for index, name in enumerate(names)], images, root)


def stamp_at(index: float, fps: float) -> int:
    return round(index * 1e9 / fps)


def _listed(listing: Path, unit_ns: int) -> list[tuple[int, str]]:
    """The lines 'stamp file' of a listing."""
    files = []
    for place, cells in read_rows(listing):
        if len(cells) < 2:
            raise InputError(f"{place} names no image: give a stamp and a file name")
        name = cells[1] if Path(cells[1]).suffix.lower() in SUFFIXES else " ".join(cells[1:])
        files.append((_stamp(place, cells[0], unit_ns), name.replace("\\", "/")))
    if not files:
        raise InputError(f"{listing} lists no images: give a stamp and a file name on each line")
    return files


def _stamp(place: str, cell: str, unit_ns: int) -> int:
    with about(place):
        if unit_ns == 1 and not re.fullmatch(r"[-+]?\d+([.,]0*)?", cell):
            raise InputError(f"{cell[:40]!r} is no whole number of nanoseconds: restore it, if a spreadsheet rounded it")
        return nanoseconds(cell, unit_ns)


def _date_stamp(place: str, text: str) -> int:
    """KITTI's raw data states no time zone, so it is taken as UTC."""
    date, _, fraction = text.partition(".")
    try:
        moment = datetime.strptime(date, "%Y-%m-%d %H:%M:%S").replace(tzinfo=timezone.utc)
    except ValueError:
        raise InputError(f"{place}: {text[:40]!r} is not like 2011-09-26 13:02:25.96: correct it") from None
    return _stamp(place, f"{int(moment.timestamp())}.{fraction}", 10**9)


def _camera_folder(rig: Path, pattern: str, stream: str | None) -> Path | None:
    cameras = sorted(name for name in _names(rig) if re.fullmatch(pattern, name, re.I) and (rig / name).is_dir())
    if cameras and stream and stream not in cameras:
        raise InputError(f"{rig} has no camera '{stream}': give --topic one of {', '.join(cameras)}")
    return rig / (stream or cameras[0]) if cameras else None


def _image_names(folder: Path) -> list[str]:
    """In natural order: 2 before 10, and 1.25 before 1.5."""
    names = [name for name in _names(folder) if os.path.splitext(name)[1].lower() in SUFFIXES]
    if all(re.fullmatch(r"\d+\.\d+\.\w+", name) for name in names):
        return sorted(names, key=lambda name: float(os.path.splitext(name)[0]))
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(32), name.lower()), name))


def _child(folder: Path, name: str) -> Path | None:
    """The entry of this name, in any case."""
    if (folder / name).exists():
        return folder / name
    return next((folder / other for other in _names(folder) if other.lower() == name), None)


def _names(folder: Path) -> list[str]:
    """Without hidden files, such as the ._ twins that macOS leaves."""
    return [name for name in os.listdir(folder) if not name.startswith(".")] if os.access(folder / ".", os.R_OK) and folder.is_dir() else []


def _parent(folder: Path) -> Path:
    return Path(os.path.normpath(folder / ".."))
