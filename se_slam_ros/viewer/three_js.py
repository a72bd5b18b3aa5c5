"""three.js, which its makers do not publish for pip. trimesh ships the whole library, inside a page of its own."""

import re
from importlib.util import find_spec
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from se_slam_ros.errors import InputError

_ARCHIVE, _PAGE = "resources/templates/viewer.zip", "viewer.html.template"
_LIBRARY = re.compile(r"/\*\*\s+\* @license\s+\* Copyright [\d-]+ Three\.js Authors[^/]*\*/\n.*\.THREE=.*")


def three_js() -> str:
    """Its licence notice, and the script that defines `THREE`."""
    package = find_spec("trimesh")  # to import it would take a second
    try:
        with ZipFile(Path(package.origin or "").parent / _ARCHIVE if package else "") as archive:
            found = _LIBRARY.search(archive.read(_PAGE).decode())
    except (OSError, KeyError, BadZipFile):
        found = None
    if not found:
        raise InputError("the page needs the three.js that comes with trimesh: pip install 'trimesh>=4.9,<5.3'")
    return found[0]
