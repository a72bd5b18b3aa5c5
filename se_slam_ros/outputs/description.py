"""What `se-slam info` says of a folder of results."""

from collections.abc import Iterator
from pathlib import Path

from se_slam_ros.outputs.saved_run import SavedRun


def holds_results(path: Path) -> bool:
    return all((path / name).is_file() for name in ("report.json", "map.ply"))


def describe_results(run: SavedRun) -> Iterator[tuple[str, str]]:
    """Labelled lines, from its report."""
    report = run.report
    try:
        yield "results", f"{run.folder}" + (f", of {run.input_path}" if run.input_path else "")
        yield "tracked", f"{report['tracked']} of {report['frames']} frames"
        yield "keyframes", str(report["keyframes"])
        yield "points", f"{report['points']:,}"
        yield "loops", str(report["loops"])
        yield "maps", str(report["maps"])
        sigma = f" (±{report['scale_sigma']:.1%})" if report.get("scale_sigma") else ""
        why = f", because {report['why_not_metric']}" if report.get("why_not_metric") else ""
        yield "unit", f"metres{sigma}" if run.is_metric else f"arbitrary{why}"
        estimated = f"z, as estimated by its {report['levelled_by']}" if report.get("levelled_by") else "unknown"
        yield "up", "z" if report.get("level", run.is_metric) else estimated
        yield from (("warning", str(line)) for line in report.get("warnings", ()))
    except (KeyError, TypeError, ValueError):
        raise run.damaged from None
