import os

import pytest

from se_slam_ros.compilation.capacity import WORKER_BYTES, room_for_workers

GROUP = "sys/fs/cgroup"


@pytest.mark.parametrize(
    ("files", "workers"),
    [
        ({}, 8),
        ({f"{GROUP}/cpu.max": "max 100000", f"{GROUP}/memory.max": "max"}, 8),
        ({f"{GROUP}/cpu.max": "250000 100000"}, 3),
        ({"proc/meminfo": f"MemTotal: 99999999 kB\nMemAvailable:   {2 * WORKER_BYTES // 1024} kB"}, 2),
        ({f"{GROUP}/memory.max": f"{5 * WORKER_BYTES}", f"{GROUP}/memory.stat": f"anon {WORKER_BYTES}\nfile 9"}, 4),
        ({f"{GROUP}/memory.max": "1000", f"{GROUP}/memory.stat": "anon 2000"}, 0),
    ],
)
def test_there_is_a_worker_for_each_core_that_the_container_and_the_memory_allow(files, workers, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)))
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert room_for_workers(tmp_path) == workers
