"""What the nodes read from, and add to, ROS's environment variables."""

import atexit
import os
import tempfile
from pathlib import Path

_OLD_PROFILE, _NEW_PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"


def dds_profile(path: Path) -> dict[str, str]:
    """The variable that names a Fast DDS profile, unless the user has one already."""
    if _OLD_PROFILE in os.environ or _NEW_PROFILE in os.environ:
        return {}
    return {_OLD_PROFILE if os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy") else _NEW_PROFILE: str(path)}


def snapshot_folder(namespace: str) -> Path:
    """One for each instance that can run at the same time."""
    home = os.environ.get("ROS_HOME") or "~/.ros"
    return Path(home, "se_slam", f"domain_{os.environ.get('ROS_DOMAIN_ID') or 0}{namespace}").expanduser()


def temporary_yaml(text: str) -> Path:
    """A file that lasts as long as this process."""
    with tempfile.NamedTemporaryFile("w", prefix="se_slam_", suffix=".yaml", delete=False) as file:
        file.write(text)
    atexit.register(os.unlink, file.name)
    return Path(file.name)
