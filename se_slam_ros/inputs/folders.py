"""Folders of images: the layouts of EuRoC, TUM-VI, TUM RGB-D, KITTI and ICL-NUIM, and plain ones."""

import os
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.image_file import FOREIGN_SUFFIXES, SUFFIXES
from se_slam_ros.files.stamps import NANOSECONDS, SECONDS, in_nanoseconds, parsed_rows, stamp_value
from se_slam_ros.files.table import Time, find_time, read_table
from se_slam_ros.files.text import MAX_TABLE_BYTES, read_rows, read_text
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.intrinsics import Size, make_camera
from se_slam_ros.inputs.footage import photos
from se_slam_ros.inputs.footage.form import Footage, Form, Orientation
from se_slam_ros.inputs.image_names import across_overflow, one_camera, stamps_in_names, without_strays
from se_slam_ros.inputs.images import file_picture
from se_slam_ros.inputs.listing import child, names_in, names_like
from se_slam_ros.inputs.pairing import DEPTH, STEREO
from se_slam_ros.inputs.source import Shot, Source, stamp_at
from se_slam_ros.result import Trajectory

Listed = tuple[int, str] | InputError  # a stamp and a file, or what is wrong with their row

PLAIN = "image folder"
ICL_FPS = 30.0
TUM_DEPTH_UNIT = 0.0002  # metres, also in ICL-NUIM's PNG files
_DEPTH_NAMES = r"depth\d?(\.txt)?"
CALIBRATION_NAMES = (
    *("sensor.yaml", "camera_info.yaml", "calibration.yaml", "camera.yaml", "ost.yaml", "camchain.yaml"),
    *("camera.txt", "calib.txt", "calib_cam_to_cam.txt", "ost.txt", "cameras.txt"),
)
# TUM RGB-D, like ICL-NUIM, comes without a calibration file. Its authors publish the values, for 640x480.
_FREIBURG_CAMERAS = {
    "1": ((517.306408, 516.469215, 318.643040, 255.313989), (0.262383, -0.953104, -0.005358, 0.002628, 1.163314)),
    "2": ((520.908620, 521.007327, 325.141442, 249.701764), (0.231222, -0.784899, -0.003257, -0.000105, 0.917205)),
    "3": ((535.4, 539.2, 320.1, 247.6), ()),
}


class ImageFolder(Footage):
    camera_origin = "the values that the data set publishes"
    published: tuple[tuple[float, ...], tuple[float, ...]] | None = None  # intrinsics and distortion
    numbered_stamps: Sequence[int] = ()  # by the images' numbers, also of those that are missing
    rig: Path | None = None  # the folder that holds it and the other cameras'

    def __init__(self, layout: str, files: Sequence[Listed], base: Path, *calibration_folders: Path) -> None:
        """`files` are stamps with paths from `base`."""
        super().__init__()
        self.layout, self._files, self._base = layout, files, base
        self.orientations: dict[str, Orientation] = {}  # by file, in place of their own tags
        found = (child(folder, *CALIBRATION_NAMES) for folder in calibration_folders)
        self.calibration = next(filter(None, found), None)

    def __len__(self) -> int:
        return len(self._files)

    def shots(self) -> Iterator[Shot]:
        for item in self._files:
            if isinstance(item, InputError):
                yield Shot.unreadable(item)
            else:
                yield Shot(item[0], partial(self._picture, item[1]))

    def _picture(self, name: str, reduction: int, colour: bool = False) -> np.ndarray:
        orientation = self.orientations.get(name)
        picture = file_picture(self._base / name, reduction, colour, as_stored=orientation is not None)
        return orientation.applied(picture) if orientation else picture

    def stamps(self) -> Sequence[int]:
        return self.numbered_stamps or [0 if isinstance(item, InputError) else item[0] for item in self._files]

    def camera(self, size: Size) -> Camera | None:
        return make_camera((640, 480), *self.published) if self.published else None

    def neighbours(self) -> dict[str, Path]:
        """The other cameras' folders and listings, by name."""
        names = names_like(self.rig, rf"cam\d+|image_0?\d|left|right|{_DEPTH_NAMES}") if self.rig else []
        return {name: self.rig / name for name in names if self.rig and self.rig / name not in self._own_folders}

    def partners(self) -> dict[str, list[str]]:
        names = list(self.neighbours())
        depths = [name for name in names if re.fullmatch(_DEPTH_NAMES, name, re.I) and f"{name}.txt" not in names]
        cameras = [name for name in names if not name.lower().startswith("depth")]
        twin = re.sub(r"\d$", lambda digit: str(int(digit[0]) ^ 1), self.stream)  # KITTI has two pairs
        return {STEREO: sorted(cameras, key=lambda name: name != twin), DEPTH: depths}

    @property
    def _own_folders(self) -> tuple[Path, Path]:
        base = Path(os.path.abspath(self._base))
        return base, base.parent


class IclNuim(ImageFolder):
    """Its frames and its poses have numbers in place of stamps, and its renderer's axes are left-handed."""

    has_stamps = False
    published = (481.2, -480.0, 319.5, 239.5), ()

    def __init__(self, numbered: list[tuple[int, str]], images: Path, root: Path, fps: float) -> None:
        super().__init__("ICL-NUIM folder", [(stamp_at(index, fps), name) for index, name in numbered], images, root)
        self._fps = fps

    def depths_in(self, folder: Path) -> ImageFolder:
        names = [name for name in names_in(folder, SUFFIXES) if Path(name).stem.isdecimal()]
        source = ImageFolder(self.layout, [(stamp_at(int(Path(name).stem), self._fps), name) for name in names], folder)
        source.depth_unit = TUM_DEPTH_UNIT
        return source

    def ground_truth(self, published: Trajectory) -> Trajectory:
        stamps_ns, poses = published
        if (stamps_ns % 10**9).any():  # it has stamps, so someone has converted it already
            return published
        mirror = np.diag([1.0, -1.0, 1.0, 1.0])
        return Trajectory(np.rint(stamps_ns / self._fps).astype(np.int64), mirror @ poses @ mirror)


def open_folder(folder: Path, stream: str | None, fps: float | None, plain: bool) -> ImageFolder | None:
    """`stream` chooses among the cameras of an EuRoC or KITTI folder. `plain` accepts images in no known layout."""
    warnings: list[str] = []
    warn = warnings.append
    source = _euroc(folder, stream, warn) or _tum_rgbd(folder, warn) or _kitti(folder, stream, warn)
    source = source or _icl_nuim(folder, fps)
    if source and stream and source.stream not in ("", stream):
        raise InputError(f"{folder} is the camera {source.stream}, not {stream}: leave out --topic")
    if source is None and plain:
        source = _plain(folder, stream, fps, warn)
    if source is not None:
        source.warnings += warnings
        source.rig = Path(os.path.abspath(source.rig or folder))
    return source


def open_partner_folder(path: Path, first: Source, fps: float | None) -> ImageFolder:
    """A second camera's folder, or one of depth images, or TUM's listing of those."""
    warnings: list[str] = []
    listing = path if path.is_file() else child(path, "depth.txt") or child(_parent(path), f"{path.name}.txt")
    if listing:
        source = ImageFolder("TUM RGB-D folder", _listed(listing, SECONDS, warnings.append), listing.parent)
    elif isinstance(first, IclNuim):
        source = first.depths_in(path)
    elif found := _euroc(path, None, warnings.append) or _kitti(path, None, warnings.append):
        source = found
    else:
        source = _plain_partner(path, first, fps)
    if child(_parent(path), "rgb.txt"):
        source.depth_unit = TUM_DEPTH_UNIT
    source.calibration = child(path, *CALIBRATION_NAMES) if path.is_dir() else None
    source.warnings += warnings
    return source


def _plain_partner(folder: Path, first: Source, fps: float | None) -> ImageFolder:
    """Images without stamps go with the first camera's one by one."""
    if not (names := names_in(folder, SUFFIXES)):
        raise InputError(f"{folder} holds no images: give the second camera's folder, or that of the depth images")
    stamps = None if fps else stamps_in_names(names)
    if stamps is None:
        names = photos.by_time_taken(names, photos.tags_in(folder, names), first.warnings.append)[0]
    if stamps is None and len(names) != len(first):
        raise InputError(
            f"{folder} has {len(names)} images without stamps, and the first camera {len(first)}: "
            "give one for each, or name both by their stamps"
        )
    return ImageFolder(PLAIN, list(zip(stamps or first.stamps(), names, strict=False)), folder)


def _euroc(root: Path, stream: str | None, warn: Warn) -> ImageFolder | None:
    """The sequence's folder, its mav0 or one camera's. TUM-VI keeps its calibration in a folder named dso."""
    rig = child(root, "mav0") or root
    camera = root if child(root, "data.csv") else _camera_folder(rig, r"cam\d+", stream)
    if camera is None or not (images := child(camera, "data")):
        return None
    if listing := child(camera, "data.csv"):
        files = _listed(listing, NANOSECONDS, warn)
    elif (names := names_in(images, SUFFIXES)) and all(Path(name).stem.isdigit() for name in names):
        stamps = in_nanoseconds([stamp_value(Path(name).stem) for name in names], NANOSECONDS, images, warn)
        files = list(zip(stamps, names, strict=True))
    else:
        raise InputError(f"{camera} has no data.csv: add it, with a line 'nanoseconds,file name' for each image")
    sequence = _parent(_parent(camera))
    source = ImageFolder("EuRoC folder", files, images, camera, root, sequence / "dso")
    source.stream, source.rig = Path(os.path.abspath(camera)).name, _parent(camera)
    return source


def _tum_rgbd(root: Path, warn: Warn) -> ImageFolder | None:
    if not (listing := child(root, "rgb.txt")):
        return None
    source = ImageFolder("TUM RGB-D folder", _listed(listing, SECONDS, warn), root, root)
    if kinect := re.search(r"freiburg([123])", read_text(listing, MAX_TABLE_BYTES)[:300] + root.resolve().name):
        source.published = _FREIBURG_CAMERAS[kinect[1]]
    return source


def _kitti(root: Path, stream: str | None, warn: Warn) -> ImageFolder | None:
    """An odometry sequence, a drive of the raw data, or one camera's folder of either."""
    name, pattern = Path(os.path.abspath(root)).name, r"image_0?\d"
    camera = root if re.fullmatch(pattern, name) else _camera_folder(root, pattern, stream)
    if camera is None:
        return None
    sequence, images = _parent(camera), child(camera, "data") or camera
    if listing := child(sequence, "times.txt"):
        rows = parsed_rows(read_rows(listing), lambda cells: (stamp_value(cells[0]), ""), listing)
    elif listing := child(camera, "timestamps.txt"):
        rows = parsed_rows(read_rows(listing), lambda cells: (_date(" ".join(cells)), ""), listing)
    elif camera == root:
        return None
    else:
        raise InputError(f"{sequence} has no times.txt: add it, or give {camera} itself with --fps")
    stamps = _stamped(rows, SECONDS, listing, warn)
    files: list[Listed] = []
    for file in names_in(images, SUFFIXES):  # by its number, so that a missing image shifts no stamp
        if not (Path(file).stem.isdecimal() and int(Path(file).stem) < len(stamps)):
            raise InputError(f"{listing} has {len(stamps)} stamps and none for {file}: give one line for each image")
        row = stamps[int(Path(file).stem)]
        files.append(row if isinstance(row, InputError) else (row[0], file))
    source = ImageFolder("KITTI folder", files, images, sequence, _parent(sequence))
    source.numbered_stamps = [0 if isinstance(row, InputError) else row[0] for row in stamps]
    source.stream, source.rig = name if camera == root else camera.name, sequence
    return source


def _icl_nuim(root: Path, fps: float | None) -> ImageFolder | None:
    """Either download: rgb/N.png beside associations.txt, or scene_NN_NNNN.png. Frames have numbers, not stamps."""
    images = child(root, "rgb") if child(root, "associations.txt") or names_like(root, r".*\.gt\.freiburg") else None
    pattern = r"(\d{1,9})\.\w+" if images else r"scene_(?:\d+_)?(\d{1,9})\.\w+"
    if not (images or names_like(root, r"scene_.*\.depth")):
        return None
    numbered = [re.fullmatch(pattern, name) for name in names_in(images or root, SUFFIXES)]
    if not (numbered and all(numbered)):
        return None
    return IclNuim([(int(match[1]), match[0]) for match in numbered if match], images or root, root, fps or ICL_FPS)


def _plain(root: Path, stream: str | None, fps: float | None, warn: Warn) -> ImageFolder | None:
    listings = (
        (folder, names_in(folder, SUFFIXES)) for folder in (child(root, "images", "rgb", "color"), root) if folder
    )
    images, names = next((listing for listing in listings if listing[1]), (root, []))
    _mention_foreign(images, names, warn)
    if not names:
        return None
    names, chosen = one_camera(images, names, stream, warn)
    names = without_strays(names, warn)
    tags = photos.tags_in(images, names)
    if not (stamps := stamps_in_names(names)):
        names, stamps = photos.by_time_taken(across_overflow(names, warn), tags, warn)
    if fps:
        stamps = [stamp_at(index, fps) for index in range(len(names))]
    elif stamps:
        stamps = photos.spread_over_seconds(stamps, warn)
    else:
        raise InputError(f"the {len(names)} images in {images} have no stamps: give their rate with --fps")
    source = ImageFolder(PLAIN, list(zip(stamps, names, strict=True)), images, root)
    source.has_stamps, source.stream = False, chosen
    if tags := {name: tags[name] for name in names if name in tags}:
        usual, source.orientations = photos.orientations(images, tags, warn)
        source.take_form(Form(usual))
    return source


def _mention_foreign(folder: Path, readable: list[str], warn: Warn) -> None:
    """Photos that we cannot decode, unless the camera has saved each as a JPEG too."""
    stems = {os.path.splitext(name)[0] for name in readable}
    if foreign := [name for name in names_in(folder, FOREIGN_SUFFIXES) if os.path.splitext(name)[0] not in stems]:
        kind = Path(foreign[0]).suffix[1:].upper()
        line = f"{len(foreign)} photos in {folder} are {kind}, which cannot be read: convert them to JPEG or PNG"
        if len(foreign) > len(readable):
            raise InputError(line)
        warn(line)


def _listed(listing: Path, usual_unit: int, warn: Warn) -> list[Listed]:
    """The lines 'stamp file' of a listing, or any columns under a heading that names the time."""
    table = read_table(listing)
    time = next(filter(None, (find_time(names) for names in table.headings if len(names) == table.width)), None)
    rows = parsed_rows(table.rows, partial(_stamp_and_file, time), listing)
    if not rows:
        raise InputError(f"{listing} lists no images: give a stamp and a file name on each line")
    return _stamped(rows, usual_unit, listing, warn, time.unit if time else None)


def _stamp_and_file(time: Time | None, cells: list[str]) -> tuple[Decimal, str]:
    if len(cells) < 2 or (time and len(cells) <= (time.nanoseconds or time.column)):
        raise InputError("it names no image: give a stamp and a file name")
    at = next((at for at, cell in enumerate(cells) if os.path.splitext(cell)[1].lower() in SUFFIXES), None)
    name = cells[at] if at is not None and (time or at < 2) else " ".join(cells[1:])
    return (time or Time(int(at == 0))).of(cells), name.replace("\\", "/")


def _stamped(
    rows: Sequence[tuple[Decimal, str] | InputError], usual: int, listing: Path, warn: Warn, stated: int | None = None
) -> list[Listed]:
    values = [row[0] for row in rows if not isinstance(row, InputError)]
    stamps = iter(in_nanoseconds(values, usual, listing, warn, stated))
    return [row if isinstance(row, InputError) else (next(stamps), row[1]) for row in rows]


def _date(text: str) -> Decimal:
    """In seconds. KITTI's raw data states no time zone, so it is taken as UTC."""
    date, _, fraction = text.partition(".")
    try:
        moment = datetime.strptime(date, "%Y-%m-%d %H:%M:%S").replace(tzinfo=timezone.utc)
    except ValueError:
        raise InputError(f"{text[:40]!r} is not like 2011-09-26 13:02:25.96: correct it") from None
    return stamp_value(f"{int(moment.timestamp())}.{fraction}")


def _camera_folder(rig: Path, pattern: str, stream: str | None) -> Path | None:
    cameras = [name for name in names_like(rig, pattern) if (rig / name).is_dir()]
    if cameras and stream and stream not in cameras:
        raise InputError(f"{rig} has no camera '{stream}': give --topic one of {', '.join(cameras)}")
    return rig / (stream or cameras[0]) if cameras else None


def _parent(folder: Path) -> Path:
    return Path(os.path.normpath(folder / ".."))
