"""Polylines as a Wavefront OBJ file."""

from collections.abc import Sequence

import numpy as np


def format_obj(lines: Sequence[np.ndarray], is_metric: bool) -> str:
    rows, count = [f"# Edges by se-slam, in {'metres' if is_metric else 'an arbitrary unit'}", "o edges"], 0
    for line in lines:
        rows += [f"v {x:.5f} {y:.5f} {z:.5f}" for x, y, z in line.tolist()]
        rows.append("l " + " ".join(map(str, range(count + 1, count + len(line) + 1))))
        count += len(line)
    return "\n".join(rows) + "\n"
