"""The tuned values of the loop closer."""

from typing import NamedTuple


class Loops(NamedTuple):
    max_descriptor_distance: int = 50  # bits of 256: for a feature to vote for a keyframe
    max_postings: int = 64  # features: a more common word says nothing, and would cost the most
    min_score: float = 8.0  # features in common: with fewer, PnP cannot succeed
    contradicting_score: float = 20.0  # features in common: for a keyframe that contradicts a confirmed pose
    search_period: int = 3  # revisits in a row: after which such a one is looked for
    candidates: int = 2  # keyframes: that are verified, which takes milliseconds each
    recent: int = 6  # keyframes: that the window has tied to the newest already
    nearby: int = 24  # keyframes: whose overlap is worked out, which bounds the time in a large map
    view_sample: int = 96  # points: enough to estimate an overlap
    min_view_cosine: float = 0.9  # cosine: between two rays to a point, for its edges to look alike
    max_zoom: float = 1.6  # times: between its two distances, likewise
    min_overlap: float = 0.4  # of the view: a revisit with less is seldom verified
    redundant_overlap: float = 0.9  # of the view: a keyframe that older ones cover so far adds nothing
    familiar_revisits: int = 60  # keyframes: that have shared an old one's view. Earlier passes fill in the cloud.
    familiar_overlap: float = 0.75  # of the view: then enough, as a lap's views scatter by a tenth around the last's
    coarsening: int = 4  # times: a look-up image this much smaller reaches farther
    min_inliers: int = 150  # edgepoints: fewer meet by chance
    min_inlier_ratio: float = 0.5  # of the visible edgepoints, both ways: more than in tracking, as a loop lasts
    metric_inlier_ratio: float = 0.3  # of the visible edgepoints: between maps whose metres must agree as well
    parted: int = 20  # keyframes: across a loss, too few to reach another place that looks alike
    overruling_inlier_ratio: float = 0.55  # of the visible edgepoints: for a camera to give up the pose it has
    min_depth_agreement: float = 0.7  # of the matches: a repeated texture passes on its edges, but not on this
    hint_distance: float = 1.5  # m plus rad: a keyframe farther from that pose sees something else
    hint_headings: tuple[float, ...] = (0, 6, -6, 12, -12)  # degrees: edges cover the gaps, and a click is no better


class FloorPlan(NamedTuple):
    period: int = 2  # keyframes: between two searches, which cost more than a keyframe
    keyframes: int = 30  # keyframes: the newest, whose drift is below a cell
    points: int = 400  # points: that stand for a keyframe's shape
    cell: float = 0.125  # m: within the reach of the refinement by nearest points
    side: int = 192  # cells: of the part of a map that one search covers, which bounds its time
    radius: float = 4.0  # m: around the robot, as far as depths are good
    layers: tuple[float, ...] = (0.08, 0.6, 1.4)  # m of height: the floor's markings are a plan of their own
    heading_step: int = 4  # degrees: two cells at the radius
    min_cells: int = 40  # cells: fewer fit anywhere
    min_score: float = 0.35  # of the cells: that must fit, though furniture has moved
    min_lead: float = 1.15  # times the score of any other pose: rooms are symmetric
    same_pose: int = 6  # cells or steps of heading: the width of one peak
