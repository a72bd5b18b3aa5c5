"""The tuned values of the sensors beside the camera."""

import math
from typing import NamedTuple

Sigmas = tuple[float, ...]


class Wheels(NamedTuple):
    """Six sigmas are in the base's axes: forward, left and up in m, and roll, pitch and yaw in rad."""

    drift_a_metre: Sigmas = (0.006, 0.004, 0.004, 0.01, 0.01, 0.004)  # over the root of a m: a random walk
    drift_a_radian: Sigmas = (0.005, 0.005, 0.001, 0.003, 0.003, 0.005)  # over the root of a rad: likewise
    step_error: Sigmas = (0.025, 0.015, 0.015, 0.0, 0.0, 0.0)  # of a long step: a wheel's radius is never exact
    jitter: Sigmas = (1e-4, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4)  # m or rad: of any one reading, which does not add up
    rocking: Sigmas = (0.0, 0.0, 0.001, 0.002, 0.002, 0.0)  # m or rad: likewise, while it drives
    rocking_speed: float = 0.5  # m/s: from which it rocks no more than that
    acceleration: Sigmas = (2.0, 0.0, 0.0, 0.0, 0.0, 4.0)  # a s²: of a brisk robot, while nothing is heard
    stamp_jitter_s: float = 0.001  # s: of a driver on an ordinary kernel
    calibration_sigma: Sigmas = (0.05, 0.01, 0.05, 0.05, 0.05, 0.05)  # as a calibration: an uncalibrated robot's
    calibrated_share: float = 0.25  # of those sigmas: remains once the back end has estimated them
    slip: float = 10.0  # times the difference to the camera: one step's slip goes on in the next
    outlier_memory: int = 50  # frames: wheels that are overruled in most of these are broken, and do not slip
    standing_rate: float = 0.01  # m/s or rad/s: slower wheels cannot spin, so only a carried robot moves
    max_outage_ns: int = 5_000_000_000  # ns: a blind segment waits this long for odometry to come back
    depth_a_height: float = 5.0  # m of scene a m of camera height: a car looks farther than a vacuum cleaner
    max_gap_ns: int = 500_000_000  # ns: between two poses, for the motion between them to count as steady
    max_late_ns: int = 150_000_000  # ns: the newest pose is carried forward, since waiting delays the image
    rate_span_ns: int = 45_000_000  # ns each way: a rate over less shows the encoders' steps
    max_jump: float = 0.2  # m or rad: a larger one is a driver's restart
    max_acceleration: float = 5.0  # m/s² or rad/s²: no robot has more, which bounds a jump across a gap
    max_speed: float = 50.0  # m/s or rad/s: likewise, which bounds the first step and a twist
    max_coordinate: float = 1e8  # m: no frame on Earth has a larger one
    max_first_tilt: float = math.radians(3)  # rad: a first pose with more may be wild, and waits for two others
    max_base_height: float = 0.6  # m: of a legged robot's base above the floor. A larger z is an altitude.
    height_tolerance: float = 0.05  # m: a smaller error of the floor's level makes no obstacle of it
    max_lever: float = 100.0  # m: from a base to its camera, even on a ship
    joint_lag_s: float = 0.01  # s: by which a moving mounting may be off its stamp, half a period of its joints
    repeat_memory: int = 8  # poses: of which two must have been repeated, for that to be the driver's habit
    encoder_step: float = 0.002  # m or rad: a robot that creeps rightly repeats its pose until the next tick
    min_twist: float = 0.05  # m/s or rad/s: a smaller one beside a still pose may be a gyroscope's bias
    max_twist_step: float = 1.0  # m/s or rad/s: between two twists, beyond an acceleration, as in a collision
    min_turn_step: float = math.radians(0.1)  # rad: about a pixel. The camera cannot judge a smaller turn.
    telling_turn: float = math.radians(1.5)  # rad: from which turns that are in doubt show their gain
    turn_memory: float = math.radians(20)  # rad: over which they are compared, so that a single skid is forgotten
    max_turn_gain: float = 3.0  # times, either way: a skid-steer's is under 2, and more is a fault of the driver
    doubted_gain_sigma: float = 0.5  # of a turn: leaves it to the camera
    odd_turn_gain: float = 0.15  # of a turn: a larger error is worth a word to the user
    robust_width: float = 4.0  # sigmas: of the kernel on a step, so that slip does not bend the map
    floor_sigma: float = 0.005  # rad of tilt, or m of height: an indoor floor
    floor_width: float = 3.0  # sigmas: beyond it the robot is on a slope, and the floor soon says nothing
    radius_sigma: float = 0.01  # of the scale: a wheel's radius, which no camera can see
    min_travel: float = 1.0  # m: on which wheels and camera must agree to give a map its scale
    min_steps: int = 3  # steps: likewise, for one that slipped to be outvoted
    min_step: float = 0.15  # m: a shorter one may be a turn on the spot, of which the wheels know little
    max_slip: float = 0.1  # of a step: by which the two may differ while the wheels grip
    max_veer: float = math.radians(15)  # rad: between their directions, for a mounting that is roughly right
    min_turning: float = math.radians(60)  # rad: from which their turns stand out of the noise


class Imu(NamedTuple):
    turn_sigma: float = 1e-3  # rad: of a predicted step, mostly from its stamps
    turn_error: float = 0.01  # of the step's turn: a cheap gyroscope's gain
    speed_sigma: float = 0.3  # m/s: at 0.03, edges cannot correct a wrong speed, and the pose runs away
    acceleration_sigma: float = 0.1  # m/s²: by which that grows, from a tilt of half a degree
    max_coasting_ns: int = 5_000_000_000  # ns: on the IMU alone, by when it may be a metre off
    max_depth: float = 20.0  # m: new edges are taken to be nearer, however far the others seem
    max_gap_s: float = 0.06  # s: between two samples. Longer, and a drone's shaking is missed.
    max_reading: tuple[float, ...] = (130.0, 700.0)  # rad/s and m/s²: beyond 4,000°/s and 40 g on all axes
    min_wild_leap: tuple[float, ...] = (0.6, 6.0)  # rad/s and m/s²: between two samples. A smaller one does no harm.
    wild_spreads: float = 8.0  # times the usual leap: on top of that, for a unit that is shaken
    spread_memory: int = 50  # samples: over which the usual leap is taken
    max_wild_run: int = 4  # samples in a row: after these, the leap was real
    max_skipped: int = 14  # frames in a row: over shorter steps, the poses' noise passes for acceleration
    max_skipped_turn: float = 0.15  # rad: but a quick turn needs its keyframes all the same
    place_period_ns: int = 2_000_000_000  # ns: a longer pre-integration says next to nothing
    standstill: float = 0.1  # m: a camera that has moved less gets no such place, so the map does not grow
    weight: float = 600.0  # times: priors claim more information than they have. At 30, their noise shrank a map by 8%.
    shaken_weight: float = 30.0  # times: shaking is no white noise, so such an IMU claims too much as well
    quiet_shaking: float = 0.005  # m/s² over the root of a Hz: so much of it halves the weight
    robust_width: float = 0.8  # sigmas: of the kernel on a step. A shaken one would bias the scale.
    gyroscope_drift: float = 1e-4  # rad/s: by which its bias may stray from the one that a run has
    accelerometer_walk: float = 3e-3  # m/s² over the root of a s: of its bias, as in EuRoC's unit
    loose_bias_sigma: float = 3.0  # m/s²: holds the accelerometer's bias where no motion shows it
    gyroscope_bias_sigma: float = 0.1  # rad/s: of an uncalibrated unit
    accelerometer_bias_sigma: float = 0.15  # m/s²: likewise
    delay_sigma: float = 0.03  # s: between two drivers' stamps
    start_min_steps: int = 6  # steps: fewer fit any bias and delay
    start_keyframes: int = 60  # keyframes: that a start looks at, which bounds its time
    turn_noise: float = 0.003  # rad: of a step between the camera's poses
    pose_noise: float = 3e-4  # depths: of a keyframe's position, as a start expects it
    pose_noise_spread: float = 1.25  # log sigma: a rolling shutter that is not measured yet makes it ten times as much
    pose_walk_s: float = 0.1  # s: in which the positions drift by as much again
    force_noise: float = 0.005  # m/s² over the root of a Hz: of a unit that is not shaken
    force_noise_spread: float = 0.6  # log sigma: little is known of how much shaking is aliased
    vibration_share: float = 0.35  # of the density from sample to sample: acts as noise. A drone's is mostly in tones.
    max_turn_residual: float = 0.015  # rad: five times the turn's noise, for an IMU that fits the camera
    max_residual_share: float = 0.25  # of the turns' spread: or a bias alone would explain a steady turn
    start_tries_s: tuple[float, ...] = (1.4, 2.0, 2.3, 2.55, 3.1, 4.5, 6.5)  # s: of a segment, besides at each place
    early_scale_sigma: float = 0.015  # of the scale: from which a map is called metric before the second try
    max_scale_sigma: float = 0.05  # of the scale: likewise, from then on. A drone's IMU gives no more by then.
    max_sign_sigma: float = 0.25  # of the scale: from which its sign is known
    max_gain_error: float = 0.05  # of gravity: more is no bias, but a wrong range
    max_up_error: float = math.radians(15)  # rad: between gravity and a level map's up, as for a start on a ramp
    gain_sigma: float = 0.003  # of the scale: a good accelerometer's gain, which no motion shows
    smoothing: float = 2.0  # times: optimised poses have taken up some of its noise, so a fit to them is too sure
    max_step_error: float = 3.0  # sigmas: RMS of the median step, for an IMU that agrees with the camera
    min_disagreeing: int = 3  # places: one or two are the camera's own stumble
    max_disagreeing: float = 0.2  # of the places: more, and the metres are not vouched for
    max_checking_sigma: float = 0.1  # of the scale: enough to tell whether measured depths are in their unit
    max_tilt_sigma: float = math.radians(2)  # rad: from which a map without a scale is levelled
    settling: tuple[int, ...] = (2, 4, 8, 16, 32)  # places after a start: the local graph would freeze its scale
    check_period: int = 10  # places: between two checks of an IMU in use, which take milliseconds


class Depth(NamedTuple):
    """What a second camera and a depth image share, and the image's own."""

    min_measured: int = 60  # edgepoints: fewer do not hold a frame's scale
    comparable_sigma: float = 0.1  # of a depth: a vaguer one cannot check another
    max_log_ratio: float = 0.15  # log scale: between the sensor's depths and the map's. A wrong unit is far more.
    gross_log_ratio: float = 0.7  # log scale: up to here, the first depths by parallax may be the wrong ones
    min_contradicting: int = 300  # edgepoints: so many depths by parallax are not all wrong
    confirming_frames: int = 3  # frames: that must agree with metres from another sensor
    rejecting_frames: int = 15  # frames: that must disagree, since a person may fill the view
    max_gap_ns: int = 2_000_000_000  # ns: without a measurement, after which the source has stopped
    max_skipped: int = 7  # frames in a row: that are not measured, so that a fault of the source shows soon
    inherited_share: float = 0.7  # of the last measurement's sure depths: a frame that has fewer is measured itself
    surprising_share: float = 0.2  # of the inherited depths: that a sound depth image seldom contradicts
    min_inherited: int = 800  # edgepoints: a view with fewer sure depths has none to spare
    plausible: tuple[float, ...] = (0.05, 200.0)  # m: of a typical depth, beyond which its unit is wrong
    noise: float = 0.004  # 1/m: as of a RealSense D435, 1.6% at 4 m
    relative_noise: float = 0.01  # of a depth: from its registration and its lens
    side: float = 3.0  # px: from an edge, where a depth image has left the false pixels between two surfaces
    step_noise: float = 2.0  # times: for an outline, whose depth comes from one side
    range_columns: int = 96  # rays across the image, for a robot: 3 cm apart at 2 m


class Movers(NamedTuple):
    max_sigma: float = 0.2  # of a depth: a vaguer one may be near or far
    farthest: float = 0.1  # of the edgepoints: a person right ahead leaves these to the background
    depth_ratio: float = 2.5  # times nearer than those: is foreground
    min_background: int = 150  # edgepoints: that give a step of their own
    min_speed: float = 0.2  # m/s: between the two steps. The errors of depths seldom make as much.
    min_share: float = 0.2  # of the step: on a car, the errors of depths make more than that speed
    max_turn_rate: float = 1.0  # rad/s: beyond it, blur and a rolling shutter drag as much
    min_cosine: float = 0.7  # cosine: between two drags of one thing
    wary_ns: int = 10_000_000_000  # ns: more people follow one, and one at the camera's pace hardly shows
    sample: int = 300  # edgepoints: enough to compare two steps
    max_strain: float = 0.2  # sigmas²: by which the background's fit worsens, in the mean, for the foreground's sake


class Stereo(NamedTuple):
    baselines: tuple[float, ...] = (0.005, 3.0)  # m: the least and the most of any real pair
    max_disparity: float = 0.3  # rad: two and a half baselines from the cameras
    row_reach: float = 1.8  # px: across the epipolar line, half the spacing of edgepoints and the calibration's error
    min_crossing: float = 0.25  # sine: an edge nearer to its epipolar line has no depth
    min_cosine: float = 0.9  # cosine: between the normals of a match, which a slanted surface turns
    max_cost: float = 1.0  # of the tolerance: between the profiles of a match
    contrast_tolerance: float = 0.3  # of an edge's contrast: by which its two profiles differ
    grey_tolerance: float = 4.0  # grey levels: likewise, from noise and vignetting
    jump_cost: float = 0.6  # of the tolerance: for a step in depth along an edge
    min_lead: float = 0.2  # of the tolerance: over the second best match
    noise: float = 0.15  # px: of a disparity, beside the edgepoints' own sigmas
    min_share: float = 0.15  # of the edgepoints: chance matches a third as many
    check_period: int = 40  # frames: between two looks at whether a neighbouring image fits better
    check_lead: float = 1.1  # times: by which one pairing must fit better than another
    check_votes: int = 3  # looks: that settle it


class Marker(NamedTuple):
    max_pixels: int = 2_100_000  # pixels: a search of more takes too long, and the working size loses a small tag
    search_period: int = 3  # frames: between searches while no tag is in view, each dearer than tracking a frame
    patience: int = 6  # frames: in which blur may hide a tag that is still in view
    edge_reach: float = 0.6  # of a tag's cell: to each side of its outline, short of the next edge
    min_contrast: float = 15.0  # grey levels: across the outline, or noise would move it
    min_shift: float = 1.5  # px: since the last sighting, or a camera that rests would fill a visit
    max_gap: float = 1.0  # s: out of sight, after which it may have been moved
    max_sightings: int = 100  # sightings: in a visit, over which the poses do not drift by a pixel
    max_visits: int = 32  # visits: more add nothing, and a run may have no end
    min_sightings: int = 4  # sightings: fewer would fit a tag that moves
    min_parallax: float = 4.0  # px: the RMS spread of a corner's rays, below which it is the poses' noise
    corner_noise: float = 0.1  # px: of a corner against the other three, each from the fits of two sides
    pose_noise: float = 0.4  # px: by which the error of its frame's pose shifts a tag
    turn_error: float = 0.01  # of a turn: as by a focal length that is that much off
    independent_sightings: float = 2.0  # sightings: that a visit is worth, since its poses err alike
    side_bias: float = 0.4  # px: by which glare and sharpening shrink or grow the black square
    print_sigma: float = 0.003  # of the side: half a millimetre on a sheet
    max_residual: float = 4.0  # px: a tag that stands still is up to 2 off, by the poses of hand-held video
    max_travel: float = 2.0  # px: of that residual, which a steady velocity may explain by chance
    max_sigma: float = 0.05  # log scale: a visit that is less sure could not show that it is wrong
    gate: float = 3.0  # sigmas: by which two measures of the side may differ
    guessed_focal_sigma: float = 0.05  # of the focal length: with more, a square would hardly fit
    sensor_sigma: float = 0.01  # log scale: what a sound sensor's metres are off by
