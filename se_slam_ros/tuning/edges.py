"""The tuned values of what every stage does with edgemaps."""

from typing import NamedTuple


class Matching(NamedTuple):
    min_cosine: float = 0.8  # cosine: an edge's normal turns by under 37° between two views
    max_walk: int = 24  # edgepoints: along an edge, as far as the look-up image can be off
    along_edge_sigma: float = 1.5  # px: from the spacing of edgepoints alone
    inlier_distance: float = 1.5  # px: twice `noise`, for an edgepoint whose depth is certain
    fine_distance: float = 0.6  # px: likewise, but tight enough to tell two close poses apart
    noise: float = 0.8  # px: between an edge and its prediction from a true depth
    max_chi_square: float = 9.0  # sigmas²: three sigmas, of position and appearance together
    appearance_cost: float = 6.0  # sigmas²: at the limit of a change of contrast or brightness
    search_step: float = 5.0  # px: along an epipolar line, about a cell of the look-up image
    max_search_steps: int = 12  # steps each way: bounds the time for an unknown depth
    max_distance: float = 3.0  # px: from the epipolar line, for a match that a neighbour hands on
    chain_gate: float = 2.0  # px: in a window, whose poses are less exact than one step
    max_mending_sigma: float = 4.0  # px: a vaguer prediction would mend a broken chain with another edge
    window_tolerance: float = 2.0  # times: the light changes more across a window than in one step
    sample: int = 1250  # edgepoints: enough to fit a pose or judge a hypothesis, which bounds the time
    pose_damping: float = 1e-2  # edgepoints: holds the pose in directions that the edges leave free


class DepthFilter(NamedTuple):
    pose_noise: float = 0.5  # px: the error of the tracked pose, beside the edgepoints' own
    turn_noise: float = 0.08  # of the px turned: blur and a rolling shutter would pass for parallax
    process_noise: float = 0.01  # of an inverse depth a frame: a match slides along its edge
    known_sigma: float = 0.3  # of the typical inverse depth: a surer depth says something of its neighbours
    measured_sigma: float = 0.15  # of an inverse depth: a vaguer one is a seed, and verifies nothing
    guess_tile: int = 48  # px: the neighbourhood whose depths a new edge takes
    smoothing_noise: float = 0.02  # of an inverse depth: by which neighbours along an edge differ


class Bundle(NamedTuple):
    robust_width: float = 3.0  # times the measured noise: one setting serves sharp and blurred cameras
    min_noise: float = 0.1  # sigmas: not even a rendered image is cleaner
    min_kernel_noise: float = 0.3  # sigmas: with few views the depths absorb the residuals, and the kernel would vanish
    noise_sample: int = 3000  # matches: their median gives the noise to a few percent
    depth_damping: float = 5.0  # information: keeps each 2x2 block invertible without parallax
    pose_damping: float = 1e4  # information a rad²: a small part of one edgepoint holds a view with none
    normal_noise: float = 0.1  # rad: an edge this close to its epipolar line only seems to tell its depth
    straight_cosine: float = 0.99  # cosine: between the normals on either side of a straight edgepoint
    min_straight_run: int = 3  # edgepoints: fewer give no direction to intersect
    max_junction_gap: float = 12.0  # px: that blur rounds off between the two edges of a junction
    max_junction_cosine: float = 0.8  # cosine: edges that are nearer to parallel meet too vaguely
    min_junctions: int = 6  # junctions: fewer have no noise to measure


class Features(NamedTuple):
    max_count: int = 500  # ORB features: they only propose a pose, which edges refine
    seeding_count: int = 1000  # ORB features: for a step so large that few are seen twice
    image_scale: float = 2 / 3  # times: the finest scale is not worth its cost
    max_distance: int = 64  # bits of 256: between the descriptors of a match
    max_distance_ratio: float = 0.85  # times the second best: Lowe's ratio test
    min_inliers: int = 12  # matches: RANSAC finds fewer by chance
    max_epipolar_error: float = 2.0  # px: features are found to a pixel of a smaller image
    max_reprojection: float = 6.0  # px: a corner's depth is only that of the edges around it
