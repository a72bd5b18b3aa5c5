"""Files that appear whole or not at all, so that a crash or a full disk leaves the earlier ones as they were."""

import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from se_slam_ros.errors import InputError


class Batch:
    """Files written under hidden names, which take their own names together."""

    def __init__(self) -> None:
        self.drafts: dict[Path, Path] = {}

    def draft(self, path: Path) -> Path:
        """The name to write `path` under. It keeps the suffix, from which libraries choose a format."""
        self.drafts[path] = path.with_name(f".part-{secrets.token_hex(4)}-{path.name}")
        return self.drafts[path]

    @contextmanager
    def open(self, path: Path) -> Iterator[BinaryIO]:
        with _explained(path), open(self.draft(path), "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())

    def write(self, path: Path, content: bytes | str) -> None:
        with self.open(path) as file:
            file.write(content.encode() if isinstance(content, str) else content)


@contextmanager
def atomic_batch() -> Iterator[Batch]:
    """No file of the batch is replaced until all of them are on the disk."""
    batch = Batch()
    try:
        yield batch
        for path, draft in batch.drafts.items():
            with _explained(path):
                os.replace(draft, path)
    finally:
        for draft in batch.drafts.values():
            if os.path.lexists(draft):
                draft.unlink()


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` when the block ends without an error."""
    with atomic_batch() as batch, batch.open(Path(path)) as file:
        yield file


@contextmanager
def atomic_additions(folder: Path, names: Iterable[str]) -> Iterator[Path]:
    """A hidden folder, whose files and folders of these names move into `folder` at the end. They replace nothing."""
    names = list(names)
    if taken := next((folder / name for name in names if os.path.lexists(folder / name)), None):
        raise InputError(f"{taken} exists, and is not overwritten: remove it, or choose another folder")
    prepare_folder(folder)
    with _explained(folder), tempfile.TemporaryDirectory(prefix=".part-", dir=folder) as draft:
        yield Path(draft)
        for name in names:
            os.rename(Path(draft, name), folder / name)


def prepare_folder(folder: str | Path) -> Path:
    """Make the folder and try a write, so that a run does not find out at its end."""
    folder = Path(folder)
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"?")
    return folder


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror or error
        raise InputError(f"cannot write {path} ({cause}): choose a writable folder with free space") from error
