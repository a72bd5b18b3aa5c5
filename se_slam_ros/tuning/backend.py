"""The tuned values of the back end, and of the calibration that is built on it."""

import math
from typing import NamedTuple


class Window(NamedTuple):
    min_parallax: float = 0.05  # depths: a nearer frame would be the first to leave the window
    max_skipped: int = 3  # frames in a row: the tracker's drift is spread over those
    min_first_views: int = 3  # keyframes: for a first prior that the tracker did not ask for, after a restart
    min_covisibility: float = 0.075  # of the edgepoints: a view that has fewer is out of sight
    min_inlier_ratio: float = 0.2  # of those that it should see: chance gives a view with a wrong pose half as many
    min_matches: int = 30  # matches: fewer do not hold a view's pose
    max_baseline: float = 0.7  # of an edgepoint's depth: from farther off, its match is likely chance
    sample: int = 2000  # edgepoints: of a frame whose prior is thrown away after one step
    corner_lead: float = 1.3  # times the corners that fit: a rolling shutter alone lets a wrong motion gain nearly this
    near_miss: float = 6.0  # times the tolerance: by which a false minimum misses corners that are matched rightly
    near_miss_share: float = 0.85  # of the corners that near: about as many fit the right motion
    sigma_inflation: float = 2.0  # times: the tracker's depth filter is too sure of itself


class Graph(NamedTuple):
    edge_overconfidence: float = 100.0  # times: priors count their edgepoints as independent, and they are not
    active_priors: int = 4  # priors: older ones are marginalised, which bounds a frame's time
    prior_iterations: int = 2  # more iterations: for a prior that is kept, whose weak directions converge slowly
    seed_iterations: int = 3  # more iterations: while most depths are guesses, and so far from their optimum
    relinearise: float = 1e-3  # rad or depths: half a pixel from the linearisation point
    converged: float = 2e-4  # rad: a tenth of a pixel
    kept_every: int = 4  # edgepoints: of those that a newer prior takes over, so that no view is lost
    level_information: float = 1e5  # information a rad²: weak, so that the floor or gravity can tilt a map


class Scale(NamedTuple):
    slack: float = 0.01  # depths: views with less extent say nothing of the scale
    depth_floor: float = 0.05  # of a depth: none is surer, since its error is that of its neighbours too
    bias: float = 0.06  # log scale: carried depths err alike from place to place, so views with a baseline must win
    guess_sigma: float = 0.3  # log scale: what guesses alone say of it, as the next scene is about as far
    min_sigma: float = 0.01  # log scale: the drift from one place to the next at best
    usual_drift: float = 0.003  # log scale: from one well tied place to the next, as hand-held runs show it
    firm_sigma: float = 0.035  # log scale: up to here, the views that two places share tie them far better
    degenerate_sigma: float = 0.07  # log scale: a link with more is weak, as is a chain of links with more in all
    lost_sigma: float = 0.15  # log scale: with more, next to no measured edge was in view, and any guess is as good
    warning_share: float = 0.02  # of the poses: fewer in doubt are not worth a warning
    max_excess_error: float = 0.4  # px²: that a sound IMU adds to a prior's residuals. EuRoC's adds 0.07.
    max_metric_sigma: float = 0.1  # of the scale: a sensor that knows it less well does not uphold a map's metres
    max_growth: float = 0.2  # log scale: that wheels may force on edges of known depth. Sound ones force up to 0.11.
    growth_places: int = 3  # places: over which such a step is spread, since their windows overlap
    growth_sigma: float = 0.06  # of a depth: up to which it counts, since such a step also makes depths vague
    min_growth_points: int = 200  # edgepoints: whose median shows it
    recent_places: int = 6  # places: that are audited at once, if a sensor has bent the newest
    audit_growth: float = 1.2  # times: as many places as at the last audit of a map's metres make the next due


class SameFloor(NamedTuple):
    places: int = 3  # places: on each side of a turn, whose points are searched
    trials: int = 600  # planes: through three points each, of which a fifth may lie on the floor
    min_points: int = 50  # points: fewer lie in a plane by chance
    thickness: float = 0.03  # of the camera's height: the error of measured depths
    max_pitch: float = math.radians(40)  # rad: between the floor's normal and the image's vertical, so no wall passes


class Closure(NamedTuple):
    views_a_side: int = 3  # keyframes: beside the two of a loop, to give each its scale
    min_matches: int = 60  # matches: fewer in a view may be chance
    small_drift: float = 0.02  # depths: a loop that moves the window by less needs no global optimisation
    large_drift: float = 0.1  # depths: one that moves it by more is beyond Gauss-Newton without a first guess
    max_drift: float = 0.15  # depths: that any stretch may have drifted
    drift_a_sigma: float = 1.5  # depths: more, for each unit of its links' sigmas of scale
    max_chi_square: float = 5.0  # sigmas² a match, over all priors: drift adds as much on any length of loop
    first_pose_turn: float = 0.6  # rad/s: at 0.4 a robot finds itself to a centimetre, and at 1 to five
    first_pose_path: float = 1.0  # m: by then it has depths of its own, so one that never stops turning is found too
    sensor_matches: int = 20  # matches: that the other sensors' chi-square is divided by, to count beside that
    broken_scale: float = 0.2  # log scale: an error that no place which merely looks alike would show
    same_correction: float = 0.15  # log scale, rad or depths: two loops that differ by less confirm each other
    max_leverage: float = 1.0  # of a prior's extent: it cannot hold the frames of a pruned place farther off


class Editing(NamedTuple):
    min_loops: int = 2  # pairs of places: that agree on a merge, since one may only look alike
    max_loops: int = 24  # loops: that tie two merged maps, each of which costs an optimisation of both
    max_scale_difference: float = 0.1  # log scale: between two maps in metres, beyond which one of them is wrong
    min_share_in_box: float = 0.05  # of a place's points: with fewer, no camera would find itself in the box by it
    point_sigma: float = 0.005  # depths: of a point that a user picks in the cloud


class Cloud(NamedTuple):
    max_sigma: float = 0.025  # of the depth: 5 cm at 2 m
    min_views: int = 3  # views: two agree on any mismatch
    max_step: float = 0.03  # of the depth: between neighbours on an edge. One that has none is a mismatch.
    max_gap: float = 2.9  # px: straight edges are decimated more, and get a point in between


class Lines(NamedTuple):
    max_gap: float = 14.0  # px: between edgepoints of a curve. Of those that a later keyframe took, every fourth stays.
    min_edgepoints: int = 4  # edgepoints: fewer cannot show that their depths agree
    min_length: float = 9.0  # px: of a curve, or of what other views leave of it
    min_line: float = 18.0  # px: of a finished line. Shorter ones are specks.
    spacing: float = 3.0  # px: between a curve's points, as between edgepoints
    smoothing: float = 12.0  # px: the sigma along an edge over which its depths are fitted
    same_pixels: float = 2.0  # px: by which two views of one edge may differ through their poses
    same_sigmas: float = 1.0  # sigmas: and through their depths
    depth_error: float = 0.04  # of the depth: the most by which a wrong view of an edge is looked for
    min_cosine: float = 0.7  # cosine: of the angle between two views of one edge
    tolerance: float = 0.3  # of that reach: by which a polyline may leave its curve


class Lens(NamedTuple):
    edgepoints: int = 512  # edgepoints: of a prior's sample, which bounds an adjustment's time
    views: int = 5  # views: likewise
    min_overlap: float = 0.1  # of the edgepoints: a view with fewer would take the place of a better one
    independent_share: float = 0.02  # of the matches: blur, a shutter and the light move whole edges together
    min_noise: float = 0.35  # sigmas: no sample is believed to be cleaner
    robust_width: float = 1.5  # sigmas: from which a sample that disagrees with the others counts half
    max_sigmas: float = 3.0  # sigmas: a focal length farther from its prior comes from no rigid scene
    max_gain: float = 2.0  # times: noise in the depths passes for curvature, so steps fall short
    converged: float = 3e-3  # of the focal length: below what the samples can tell
    max_pinhole_angle: float = math.radians(65)  # rad: from the axis, beyond which a pinhole's polynomial folds
    min_priors: int = 4  # priors: those that turn the most suffice to clear a camera
    max_priors: int = 12  # priors: bounds the time of a second look
    wrong: tuple[float, ...] = (0.04, 0.04, 0.005)  # focal, centre and bend of a `Mismatch`: beyond any tolerance
    certain: float = 2.0  # sigmas: by which a calibration must be beyond that to be called wrong
    distortion_agreement: float = 0.7  # of their gradients: that must point one way
    min_bend: float = 4e-4  # of a `Mismatch`: less is no better than the calibration
    first_check: int = 32  # places: it is checked again whenever they have doubled


class Calibration(NamedTuple):
    edgepoints: int = 3500  # edgepoints: fewer than for a map, to save time
    batch: int = 3  # samples: between two adjustments, which take up to half a second
    min_samples: int = 6  # samples: fewer can agree by chance
    max_samples: int = 16  # samples: bounds the memory and an adjustment's time
    goal_sigma: float = 0.008  # of the focal length: good enough to end early
    fair_sigma: float = 0.016  # of the focal length: good enough to end with all samples in
    max_sigma: float = 0.025  # of the focal length: with more, it is no calibration
    near: tuple[float, ...] = (0.02, 0.04, 0.002)  # focal, centre and bend of a `Mismatch`: finds the same matches
    bias: float = 0.7  # of the last change: matches lean toward the camera that made them, so as much may remain
    max_skew: float = 0.013  # rad: of a rolling shutter, at which a sample counts half
    max_images: int = 600  # images: after which a calibration that is sure is not improved any more
    max_places: int = 60  # places: of a map that is only there for its samples
