"""The detector on drawn shapes, whose outlines are known exactly."""

import numpy as np
import pytest
from kernels import from_python
from scipy.signal import convolve2d
from scipy.special import erf

from se_slam_ros.frontend.detection.detector import Detector
from se_slam_ros.frontend.detection.maxima import GREY, RIDGE, find_ridges, smoothen
from se_slam_ros.messages import SUBPIXELS

SHAPE = 200, 240
ROWS, COLUMNS = np.indices(SHAPE)
CENTRE, RADIUS = np.array([118.3, 97.6]), 60.2
DARK, BRIGHT = 60, 180


def drawn(distance, blur=0.7, noise=0.0, bright=BRIGHT):
    """An edge where the signed `distance` is zero, bright on its positive side."""
    image = DARK + (bright - DARK) * (1 + erf(distance / (blur * np.sqrt(2)))) / 2
    return (image + np.random.default_rng(0).normal(0, noise, SHAPE)).round().astype(np.uint8)


def from_line(u, v, angle):
    return (u - CENTRE[0]) * np.cos(angle) + (v - CENTRE[1]) * np.sin(angle)


def disc(**style):
    return drawn(RADIUS - np.hypot(COLUMNS - CENTRE[0], ROWS - CENTRE[1]), **style)


def detect(image, decimate=False, mask=None):
    return Detector(np.ones(SHAPE, np.uint8) if mask is None else mask, 1000, decimate).detect(image)


def pixels(edges):
    return np.stack([edges["u"], edges["v"]], axis=1) / SUBPIXELS


def degrees_off(edges, angles):
    return np.degrees(np.abs(np.angle(np.exp(1j * (edges["angle"] * (2 * np.pi / 65536) - angles)))))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("degrees", [0, 7, 30, 45, 90, 133, 180, 250, 315])
@pytest.mark.parametrize(("noise", "limit"), [(0.0, 0.04), (2.0, 0.08)], ids=["clean", "noisy"])
def test_a_straight_edge_is_found_to_a_small_part_of_a_pixel(degrees, noise, limit):
    angle = np.radians(degrees)
    edges = detect(drawn(from_line(COLUMNS, ROWS, angle), noise=noise))
    assert len(edges) > 180
    assert rms(from_line(*pixels(edges).T, angle)) < limit
    assert rms(degrees_off(edges, angle)) < 1.0


def test_a_curved_edge_has_its_position_and_normals_that_point_to_the_bright_side():
    edges = detect(disc())
    inwards = CENTRE - pixels(edges)
    assert rms(np.hypot(*inwards.T) - RADIUS) < 0.06
    assert np.percentile(degrees_off(edges, np.arctan2(inwards[:, 1], inwards[:, 0])), 95) < 3


def test_an_edgepoint_knows_the_intensity_of_each_side():
    edges = detect(disc())
    assert np.median(edges["dark"]) == pytest.approx(DARK, abs=12)
    assert np.median(edges["bright"]) == pytest.approx(BRIGHT, abs=12)


def test_links_follow_an_edge_and_never_jump_to_another():
    edges = detect(drawn(4 - np.abs(np.hypot(COLUMNS - CENTRE[0], ROWS - CENTRE[1]) - RADIUS)))
    steps, linked = np.linalg.norm(np.diff(pixels(edges), axis=0), axis=1), edges["linked"] > 0
    assert 2 <= np.count_nonzero(~linked) <= 4
    assert not linked[-1]
    assert steps[linked[:-1]].max() < 2
    assert steps[linked[:-1]].sum() == pytest.approx(2 * 2 * np.pi * RADIUS, rel=0.05)


def test_decimation_keeps_every_second_edgepoint():
    whole, halved = detect(disc()), detect(disc(), decimate=True)
    assert len(halved) == pytest.approx(len(whole) / 2, abs=3)
    assert np.linalg.norm(np.diff(pixels(halved), axis=0), axis=1)[halved["linked"][:-1] > 0].max() < 3.5


def test_a_faint_or_blurred_edge_is_less_certain():
    sharp, faint, blurred = (np.median(detect(image)["sigma"]) for image in (disc(), disc(bright=85), disc(blur=3)))
    assert sharp < min(faint, blurred)


def test_the_third_derivative_tells_a_step_from_shading_that_is_as_steep():
    def maxima(width):
        """Of a smoothed image whose gradient has one maximum: 4 grey levels a pixel."""
        grey = 128 + 4 * width * np.sqrt(np.pi / 2) * erf((COLUMNS - CENTRE[0]) / (width * np.sqrt(2)))
        smooth, thresholds = (GREY * grey).round().astype(np.uint16), np.full((2, SHAPE[1]), 2.0, np.float32)
        ridges = np.empty(smooth.size, RIDGE)
        count = from_python(find_ridges)(smooth, np.ones(SHAPE, np.uint8), thresholds, ridges)
        return np.count_nonzero(ridges[:count]["excess"] > 0)

    assert maxima(width=2) > 180
    assert maxima(width=24) == 0


def test_smoothing_is_the_exact_binomial_filter():
    image, smooth = np.random.default_rng(0).integers(0, 256, SHAPE, np.uint8), np.zeros(SHAPE, np.uint16)
    image[:9] = 255
    smoothen(image, smooth)
    taps = np.array([1, 4, 6, 4, 1])
    assert (smooth[2:-2, 2:-2] == convolve2d(image.astype(int), np.outer(taps, taps), "valid")).all()


@pytest.mark.parametrize("level", [0, 128, 255])
def test_a_blank_image_has_no_edges(level):
    assert len(detect(np.full(SHAPE, level, np.uint8))) == 0


def test_sensor_noise_alone_gives_next_to_no_edges():
    assert len(detect(disc(bright=DARK, noise=2.0))) < 20


def test_no_edgepoint_lies_under_the_mask():
    columns = pixels(detect(disc(), mask=(COLUMNS < 100).astype(np.uint8)))[:, 0]
    assert 95 < columns.max() < 100.5


@pytest.mark.parametrize("target", [500, 1500])
def test_the_controller_holds_the_number_of_edgepoints_through_a_change_of_light(lap, target):
    images = [*lap.images[:15], *(image // 2 for image in lap.images[15:30])]
    detector = Detector(np.ones_like(images[0]), target, decimate=True)
    shares = np.array([len(detector.detect(image)) for image in images]) / target
    assert np.abs(shares - 1).max() <= 0.6
    assert np.median(np.abs(shares - 1)) < 0.1


@pytest.mark.parametrize("target", [500, 1000, 1500])
def test_the_controller_comes_to_rest_on_a_still_image(lap, target):
    detector = Detector(np.ones_like(lap.images[0]), target, decimate=True)
    counts = [len(detector.detect(lap.images[0])) for _ in range(20)]
    assert counts[10:] == pytest.approx([target] * 10, rel=0.15)
