"""The automatic copy of the map, from which a back end that is started again goes on."""

from contextlib import suppress
from pathlib import Path

from se_slam_ros.backend.backend import Backend
from se_slam_ros.files.atomic import atomic_write, prepare_folder


class Snapshot:
    """It is marked with the tracker's run. If that run is over too, all was started afresh, and so is the map."""

    def __init__(self, folder: Path) -> None:
        self.path, self._mark = folder / "snapshot.seslam", folder / "snapshot.run"
        self._ours = False

    def restore(self, backend: Backend, run: int) -> bool:
        """Load it, if it was taken during this run."""
        with suppress(OSError):
            self._ours = self._mark.read_bytes() == b"%d" % run
        if self._ours:
            backend.load(self.path, resume=True)
        return self._ours

    def take(self, backend: Backend, run: int) -> None:
        prepare_folder(self.path.parent)
        if not self._ours:
            with suppress(FileNotFoundError):  # it may be all that a power cut left of a map
                self._mark.unlink(missing_ok=True)
                self.path.replace(self.path.with_name("previous.seslam"))
        backend.save(self.path)
        self._ours = True
        self.mark(run)

    def mark(self, run: int) -> None:
        if self._ours:
            with atomic_write(self._mark) as file:
                file.write(b"%d" % run)

    def abandon(self) -> None:
        """The map was reset or replaced."""
        self._ours = False
