"""Calibration files of named values that are not YAML, as YAML would hold them."""

import io
import re
import zipfile
import zlib
from typing import Any
from xml.etree import ElementTree

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import cells_of
from se_slam_ros.files.yaml_file import MAX_NESTING, MAX_YAML_BYTES

Document = dict[str, Any]


def opencv_xml(text: str) -> Document:
    """A `cv::FileStorage`."""
    if "<opencv_storage" not in text or "<!DOCTYPE" in text:
        raise InputError("it is XML that OpenCV did not write: export the calibration in OpenCV's form")
    text = re.sub(r"(?s)<!--.*?(-->|$)|<\?.*?\?>", "", text)
    try:
        document = _xml_value(ElementTree.fromstring(text.strip().encode(errors="replace")), 0)
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML ({error}): correct it") from None
    return document if isinstance(document, dict) else {}


def _xml_value(element: ElementTree.Element, depth: int) -> Any:
    if depth > MAX_NESTING:
        raise InputError(f"over {MAX_NESTING} levels: check that it is the right file")
    if not len(element):
        words = (element.text or "").replace('"', " ").split()
        return words[0] if len(words) == 1 else words
    values = [(child.tag, _xml_value(child, depth + 1)) for child in element]
    return [value for _, value in values] if element[0].tag == "_" else dict(values)


def ros_ini(lines: list[str]) -> Document:
    """`ost.txt`: a name on one line, and its numbers below. Each camera starts with the section [image]."""
    cameras: list[Document] = []
    values: list[str] = []
    for line in lines:
        if line.lower() == "[image]":
            cameras.append({})
        elif re.match(r"[-+.]?\d", line):
            values += cells_of(line)
        elif cameras and not line.startswith("["):
            values = cameras[-1][line] = []
    return {"cameras": cameras}


def numpy_archive(data: bytes) -> Document:
    """What `numpy.savez` wrote. Arrays of objects would need pickle, and are passed on as unreadable values."""
    document: Document = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 16 * MAX_YAML_BYTES:
                raise zipfile.BadZipFile
            for name in archive.namelist():
                try:
                    value = np.lib.format.read_array(archive.open(name), allow_pickle=False).squeeze().tolist()
                except (ValueError, MemoryError):
                    value = "no plain array"
                document[name.removesuffix(".npy")] = value
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError("it is a damaged or large archive: save only the calibration, with numpy.savez") from None
    return document
