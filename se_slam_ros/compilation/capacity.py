"""How many compiling processes this computer, or the container that we are in, has room for."""

import math
import re
from pathlib import Path

from se_slam_ros.threads import usable_cores

WORKER_BYTES = 400 << 20


def room_for_workers(root: Path = Path("/")) -> int:
    """One for each core, while memory lasts. It may be none."""
    cores: float = usable_cores()
    memory = [1024 * kb for kb in _numbers(root / "proc/meminfo", r"MemAvailable: *(\d+)")]
    group = root / "sys/fs/cgroup"
    if len(quota := _numbers(group / "cpu.max", r"\d+")) == 2:
        cores = min(cores, quota[0] / quota[1])
    for limit in _numbers(group / "memory.max", r"\d+"):
        memory.append(limit - sum(_numbers(group / "memory.stat", r"(?m)^anon (\d+)")))
    return max(0, min([math.ceil(cores), *(free // WORKER_BYTES for free in memory)]))


def _numbers(path: Path, pattern: str) -> list[int]:
    try:
        return [int(found) for found in re.findall(pattern, path.read_text())]
    except OSError:
        return []
