"""The way to Rerun: its window, or a file. `rerun-sdk` is optional, and is imported only here."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import atomic_batch, prepare_folder
from se_slam_ros.viewer.live import CAMERA, EDGES, MAP, STATE, LiveView

FLUSH_S = 10.0  # for which a run waits at its end for a window that lags


@contextmanager
def live_view(file: Path | None) -> Iterator[LiveView]:
    """With no file, it opens a window, which stays after the run."""
    if file and file.suffix.lower() != ".rrd":  # so it is no input either
        raise InputError(f"--rerun writes a .rrd file, not {file}: give a name that ends so, or none for a window")
    try:
        import rerun
    except ImportError:
        raise InputError("--rerun needs Rerun, which is optional: pip install 'rerun-sdk>=0.47'") from None
    stream = rerun.RecordingStream("se-slam")
    with _to_file(stream, file) if file else _to_window(rerun, stream):
        stream.send_blueprint(_layout(rerun.blueprint))
        stream.log(MAP, rerun.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)
        yield LiveView(rerun, stream)


@contextmanager
def _to_file(stream: Any, file: Path) -> Iterator[None]:
    prepare_folder(file.parent)
    if file.is_dir():
        raise InputError(f"{file} is a folder: give --rerun the name of a file")
    with atomic_batch() as batch:
        stream.save(batch.draft(file))
        try:
            yield
            try:
                stream.flush()
            except RuntimeError as error:
                raise InputError(f"cannot write {file} ({error}): choose a folder with free space") from None
        finally:
            stream.disconnect()


@contextmanager
def _to_window(rerun: Any, stream: Any) -> Iterator[None]:
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError("there is no screen for Rerun's window: give --rerun FILE.rrd, and open that elsewhere")
    # By itself it looks on PATH, which lacks a virtual environment that is not activated.
    package = find_spec("rerun_cli")
    program = str(Path(package.origin).with_name("rerun")) if package and package.origin else None
    os.environ.setdefault("RUST_LOG", "error")  # the window shares our terminal, and is talkative
    try:
        rerun.spawn(recording=stream, executable_path=program, hide_welcome_screen=True)
    except RuntimeError as error:
        raise InputError(f"Rerun's window did not open ({error}): give --rerun FILE.rrd instead") from None
    try:
        yield
    finally:
        with suppress(RuntimeError):  # to close the window must not cost the run
            stream.flush(timeout_sec=FLUSH_S)
        stream.disconnect()


def _layout(blueprint: Any) -> Any:
    scene = blueprint.Spatial3DView(
        name="Map", origin=MAP, contents=["$origin/**", f"- /{EDGES}"], background=(18, 21, 27), line_grid=False
    )
    image, states = blueprint.Spatial2DView(name="Edges", origin=CAMERA), blueprint.TextLogView(origin=STATE)
    side = blueprint.Vertical(image, states, row_shares=[3, 1])
    return blueprint.Blueprint(blueprint.Horizontal(scene, side, column_shares=[3, 2]), collapse_panels=True)
