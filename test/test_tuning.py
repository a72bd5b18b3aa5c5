import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import se_slam_ros
from se_slam_ros.errors import InputError
from se_slam_ros.tuning import VARIABLE, Tuning, varied

PACKAGE = Path(se_slam_ros.__file__).parent
NAMES = [(group, name) for group, values in Tuning()._asdict().items() for name in values._fields]


def test_every_value_has_a_unit_and_a_reason():
    groups = (path for path in (PACKAGE / "tuning").glob("*.py") if path.stem != "__init__")
    lines = [line for path in groups for line in path.read_text().splitlines() if re.match(r"    \w+: .* = ", line)]
    assert len(lines) == len(NAMES)
    assert [line for line in lines if not re.search(r"  # [^:]+: \w", line)] == []


def test_every_value_is_used():
    source = "".join(path.read_text() for path in PACKAGE.rglob("*.py"))
    assert [(group, name) for group, name in NAMES if not re.search(rf"\b{group.upper()}\.{name}\b", source)] == []


def test_one_value_is_varied_and_keeps_its_type():
    tuning = varied(Tuning(), "matching.noise=2")
    assert tuning.matching.noise == 2 and isinstance(tuning.matching.noise, float)
    assert tuning._replace(matching=tuning.matching._replace(noise=Tuning().matching.noise)) == Tuning()


@pytest.mark.parametrize("assignment", ["matching.nose=2", "match.noise=2", "matching.noise", "matching.noise=two"])
def test_a_typo_is_named(assignment):
    with pytest.raises(InputError, match=assignment):
        varied(Tuning(), assignment)


def test_a_varied_value_reaches_a_kernel_that_is_cached(tmp_path):
    script = (
        "import numpy as np; from se_slam_ros.edges.residuals import damped; print(damped(np.zeros((6, 6)), 1.0)[5, 5])"
    )

    def damping(assignment):
        environment = os.environ | {VARIABLE: assignment, "NUMBA_CACHE_DIR": str(tmp_path)}
        return float(subprocess.check_output([sys.executable, "-c", script], env=environment))

    assert damping("") == Tuning().bundle.pose_damping
    assert damping("bundle.pose_damping=7") == 7
