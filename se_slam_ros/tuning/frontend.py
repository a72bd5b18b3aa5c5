"""The tuned values of the tracker."""

import math
from typing import NamedTuple


class Detection(NamedTuple):
    gradient_noise: float = 0.4  # grey levels a px: of a noisy sensor, after smoothing
    min_threshold: float = 1.2  # grey levels a px: three times that noise
    min_sharpness: float = 0.05  # third derivative over the threshold: a ramp of shading has none
    contrast_exponent: float = 0.75  # exponent: 0 is one threshold for all, 1 as many edges in every part
    threshold_gain: float = 0.7  # exponent: of the surplus of edgepoints, by which the threshold follows it
    min_link_cosine: float = 0.8  # cosine: between the normals of neighbours, so that an edge ends at a corner
    min_length: int = 10  # px: a shorter edge is seldom found again
    min_coarse_length: int = 6  # px: likewise on the coarse levels, where edges are few
    max_chord_error: float = 0.3  # px: that an edge may stray from the chord that gives its normal
    min_sigma: float = 0.25  # px: of the position of the sharpest edge
    sharp_width: float = 5.0  # px: of the edges of a sharp image
    blurred_width: float = 6.0  # px: from which noise makes several edges on one ramp
    blur_gain: float = 0.5  # sigma a px of added width: the smoothing that gives a ramp one maximum again
    max_blur_sigma: float = 4.0  # px: bounds the filter's time
    min_level_side: int = 40  # px: a smaller level of the pyramid has too few edges


class Fixtures(NamedTuple):
    period: int = 4  # images: one is looked at once the first views have passed, to save time
    changed: int = 20  # grey levels: well above noise and flicker
    unchanged: int = 6  # grey levels: within them
    min_change: float = 0.35  # of the textured pixels: makes a new view, where a passing person does not
    views: int = 3  # views: that a part must outlast to be ignored, before it can spoil the start
    certain_views: int = 25  # views: that it must outlast to be reported, since a false report misleads
    min_corners: int = 25  # px: a line also stays where it is while the camera moves along it
    min_cornerness: float = 0.02  # least eigenvalue of the structure tensor: above that of noise
    min_area: float = 0.01  # of the image: a smaller part is outvoted anyway
    max_area: float = 0.5  # of the image: more is a blank wall, or a person ahead


class Dots(NamedTuple):
    width: int = 7  # px: of a projector's dot with its halo, and of what is removed with them
    contrast: int = 6  # grey levels: over all around it, which noise seldom reaches
    min_share: float = 0.01  # of the pixels: 5,000 dots in a VGA image cover several times as many
    lead: float = 8.0  # times: as many bright spots as dark ones, which sunlit leaves do not reach
    min_tiles: float = 0.5  # of the image: far surfaces get no dots


class Stillness(NamedTuple):
    max_shift: float = 0.025  # px of the half image: of the edges in any one tile, where noise averages out
    max_residual: float = 0.3  # px of the half image: thin lines that have moved far show no shift
    noise: int = 12  # grey levels: a larger change of a pixel is no noise
    max_change: float = 200.0  # grey levels: twice the sum of such changes in a tile, when a thing has come
    flat_gradient: float = 8.0  # grey levels²: keeps a blank tile from seeming to move
    max_repeats: int = 29  # images: then one is tracked all the same, so that no creep goes unseen


class Tracking(NamedTuple):
    min_inliers: int = 100  # edgepoints: fewer meet by chance
    min_inlier_ratio: float = 0.35  # of the visible edgepoints: a wrong pose reaches nearly this
    seeded_inlier_ratio: float = 0.15  # of the visible edgepoints: twice what chance gives a pose from corners
    sparse_ns: int = 150_000_000  # ns a frame: from here on, waiting for a better image loses the view
    wide_parallax: float = 0.07  # depths a step: a guessed depth then puts an edge beyond the reach of its search
    good_inlier_ratio: float = 0.6  # of the visible edgepoints: no other guess is worth its time
    max_pose_sigma: float = 4.0  # px: a line or two fit many poses, among which the camera would run away
    max_acceleration: float = 30.0  # m/s²: 3 g, beyond the ordinary motion of a robot or a hand
    step_noise: float = 0.03  # of the typical depth: by which two steps may differ beyond that
    max_settled_sigma: float = 6.0  # px: where measured depths keep it from that. At 10, it drifts 8° before a wall.
    near_guess: float = 10.0  # px: a guess that was farther off may have led to the wrong edges
    far_inlier_ratio: float = 0.72  # of the visible edgepoints: so this is good after such a guess
    search_angle: float = 0.1  # rad: between further guesses, about the reach of the coarsest level
    trusted_age: int = 40  # frames: static for longer than a person takes to pass
    coarse_edgepoints: int = 600  # edgepoints: enough to find a pose
    max_failures: int = 10  # frames: a flash or a blur passes in fewer, and then the segment goes on
    query_period: int = 3  # frames of a video: between two attempts to relocalise, which cost more than a frame
    query_latency: int = 9  # frames: that an answer may take, before which no new map is begun
    history: int = 32  # frames: the back end's answer to an older one is of no use
    keyframe_novelty: float = 0.3  # of the edgepoints: that must be new for a prior keyframe (paper, VII)
    keyframe_parallax: float = 0.2  # depths: at which one is due anyway, as on a road
    max_stamp_jitter: float = 0.25  # of the interval: beyond it a frame was dropped, or the rate has changed
    clock_intervals: int = 12  # intervals: whose mean evens out a USB driver's stamps


class Drift(NamedTuple):
    """Gains are on a step's formal variances, of shift and of turn."""

    unaided_gains: tuple[float, ...] = (100.0, 30.0)  # times: edges count as independent, and are not
    aided_gains: tuple[float, ...] = (0.1, 0.1)  # times: a prediction is loose, so that edges can correct it
    span_ns: int = 1_000_000_000  # ns: over which the covariance is calibrated, as a filter weighs it
    period_ns: int = 190_000_000  # ns: between two looks at the back end's corrections, which come about as often
    memory_s: float = 4.0  # s: of the gains, in which a scene may change
    prior_s: float = 0.5  # s: that their first values count for
    max_surprise: float = 30.0  # times: a larger correction is a loop's, which says little of the last second
    min_gain: float = 1e-6  # times: a smaller correction is rounding
    degenerate_variance: float = 25.0  # of a step²: an error of scale is the same in many steps, and adds up
    min_variance: float = 1e-8  # rad², or units²: of a first pose, since filters invert it
    gap_sigma: float = 1.0  # rad, or units of the world: of the motion while the camera was lost
    tilt_sigma: float = 0.003  # rad: of a level world, from an accelerometer's bias or an uneven floor
    levelling_ns: int = 2_000_000_000  # ns: in which the path without jumps takes on the world's tilt
    same_gauge: float = 0.01  # rad, or of the scale: a smaller change of the world is no reset


class Fusion(NamedTuple):
    edge_overconfidence: float = 1000.0  # times: edges count as independent. At 30, it drifts 80 cm at a wall.
    max_mahalanobis: float = 4.0  # sigmas: up to here the camera only refines a prediction
    sure_inlier_ratio: float = 0.8  # of the visible edgepoints: then no other motion is worth its time
    voting_age: int = 6  # frames: that an edgepoint must have been static, so that people do not vote
    voting_columns: int = 8  # columns of the image: they vote between two poses, and one object fills few
    voting_lead: float = 1.1  # times the inliers: wins a column
    voting_inliers: int = 10  # edgepoints: a column with fewer has no say
    overruling_majority: int = 3  # columns: that must object to a sensor, for each that agrees
    max_slip_s: float = 2.5  # s: slip does not last, so after this the depths are at fault
    min_depth_ratio: float = 0.3  # times: a step that the camera sees yet shorter is a stall
    max_depth_ratio: float = 30.0  # times: a step that it sees yet longer is a push
    min_direction_cosine: float = 0.95  # cosine: two steps that are this parallel differ in length alone
    same_view: float = 0.25  # rad plus depths: so near, the view before a blind stretch is worth going back to
    min_overlap: float = 0.2  # of the edgepoints: a person in front of the camera would still leave these
    parked: float = 0.1  # m: a robot that has driven farther may well see another view
    kidnapped_ns: int = 1_000_000_000  # ns: of another view while parked, which is more than a passer-by


class Shutter(NamedTuple):
    min_readout: float = 0.008  # s: a quicker shutter is as good as a global one
    confidence: float = 5.0  # standard errors: more than three, since the samples are not independent
    min_samples: int = 20  # samples: for their quartiles to mean something
    max_samples: int = 400  # samples: then measuring stops, to save its time
    min_rate_change: float = 0.04  # rad/s: a smaller tremor changes the skew by less than its noise
    robust_width: float = 2.0  # sigmas: of the Cauchy kernel
    free_weight: float = 1e-3  # of the edges' information: on the expected skew, while the readout is measured
    steady_weight: float = 2.0  # of the edges' information: likewise when it is undone, so it cannot drift


class Start(NamedTuple):
    max_waiting: int = 240  # frames: bounds the memory. Older ones never get a pose.
    min_inlier_ratio: float = 0.1  # of the visible edgepoints: waiting frames are tracked without depths
    min_parallax: float = 0.01  # depths: a few pixels, below which no attempt can succeed
    wide_parallax: float = 0.3  # depths: beyond it corners are lost, and edges change their looks
    min_overlap: float = 0.25  # of the edgepoints: that the farthest view must share with the newest
    views: int = 6  # frames: two leave the motion among straight edges free
    relaxation: float = 0.8  # times the demands, at each failure: a camera that mostly turns has no sharp start
    slow_flow: float = 1.5  # px a frame: corners this slow need no pyramid
    max_corners: int = 250  # corners: they only seed hypotheses
    corner_noise: float = 0.7  # px: of a corner that optical flow has followed
    min_corners: int = 8  # corners: that an essential matrix needs
    max_rotation_sigma: float = 0.006  # of the parallax angle: which a rotation can be mistaken for
    min_lead: float = 0.06  # cost a match: over every hypothesis that ended elsewhere
    clear_lead: float = 0.18  # cost a match: so far ahead, a hypothesis is in the right basin
    max_clear_rotation_sigma: float = 0.009  # of the parallax angle: for such a one, since tracking sharpens it
    max_refinements: int = 6  # rounds: among straight edges the winner creeps along a valley
    converged: float = 0.02  # of the translation: a round that changes it by less is the last
    same_motion: float = 0.2  # of the translation: two hypotheses that differ by less are no rivals
    rescaled_seed: float = 5.0  # times: corners on a far wall give a seed in whose unit near edges are lost
    check_direction: float = math.radians(35)  # rad: between sensor and camera, beyond any loose mounting
    check_turn: float = math.radians(10)  # rad: likewise between their turns
    check_min_frames: int = 8  # frames: that the camera's own start needs
    check_max_frames: int = 150  # frames in motion: then the sensor passes for want of evidence
