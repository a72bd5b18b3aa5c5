"""SE-SLAM: monocular SLAM that tracks, optimises and maps edges. These names are the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from se_slam_ros.config import Config
    from se_slam_ros.errors import InputError
    from se_slam_ros.geometry.camera import Camera
    from se_slam_ros.result import Result
    from se_slam_ros.slam import Slam

__all__ = ["Camera", "Config", "InputError", "Result", "Slam"]
_MODULES = {"Camera": "geometry.camera", "Config": "config", "InputError": "errors", "Result": "result", "Slam": "slam"}


def __getattr__(name: str) -> Any:
    """Import on first use: numba takes a second to load, which `se-slam --help` should not wait for."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
