"""The page in a real browser, on a made-up run whose every point is known."""

import json
import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
from browser import chromium, whole_frame

from se_slam_ros.demo.sequence import SMALL_CAMERA, camera_pose, stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.outputs import results
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.outputs.scene import PATH_COLOUR
from se_slam_ros.result import Cloud, Result, Trajectory
from se_slam_ros.viewer import contents
from se_slam_ros.viewer.page import write_page

webdriver = pytest.importorskip("selenium.webdriver", reason="selenium is not installed")
WebDriverWait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait

GREEN, BLUE = np.array([2.0, -1.0, 0.0]), np.array([3.2, 0.6, 1.5])  # 2 m apart on the floor, and 2.5 m in all
CLOUD = Cloud(
    np.repeat([GREEN, BLUE], 50, axis=0).astype(np.float32),
    np.full(100, 99, np.uint8),
    np.repeat(np.uint8([[0, 255, 0], [0, 0, 255]]), 50, axis=0),
)
LINE = np.array([[1.0, 1.0, 0.0], [1.0, 1.0, 1.2]])
TURNS = np.linspace(0, 1.5, 41)
PATH = Trajectory(
    stamp_ns(np.arange(41)), np.array([camera_pose((np.sin(a) - 2, 1 - np.cos(a), 0.8), a) for a in TURNS])
)
COUNTS = {"frames": 41, "edgepoints_per_frame": 1, "keyframes": 1, "loops": 0, "maps": 1}
RESULT = Result(trajectory=PATH, live_trajectory=PATH, cloud=CLOUD, metric=True, level=True, **COUNTS)
GREYS = {0: 40, 20: 120, 40: 200}  # of the pictures, by row


class Page:
    def __init__(self, browser, folder):
        self.browser, self.folder = browser, folder

    def open(self, result=RESULT, lines=(LINE,), name="run"):
        results.write_results(self.folder / name, result, 1.0, camera=SMALL_CAMERA)
        greys = GREYS.items() if len(result.trajectory.poses) else ()
        pictures = {row: cv2.imencode(".jpg", np.full((60, 94), grey, np.uint8))[1].tobytes() for row, grey in greys}
        self.path = write_page(SavedRun(self.folder / name), lines, pictures)
        self.browser.get(self.path.as_uri())
        whole_frame(self.browser)
        return self

    def __getitem__(self, id_):
        return self.browser.find_element("id", id_)

    def script(self, text, *arguments):
        return self.browser.execute_script(text, *arguments)

    def slide(self, id_, value):
        self.script("arguments[0].value = arguments[1]", self[id_], value)
        self.script("arguments[0].dispatchEvent(new Event('input'))", self[id_])

    def press(self, *keys):
        webdriver.ActionChains(self.browser).send_keys(*keys).perform()

    def at(self, pixel):
        """Actions that begin with the mouse there."""
        actions = webdriver.ActionChains(self.browser, duration=0)
        actions.w3c_actions.pointer_action.move_to_location(*map(round, pixel))
        return actions

    def wait_until(self, condition):
        WebDriverWait(self.browser, 30, 0.05).until(lambda _: condition())

    def scene(self):
        """RGB, without the controls."""
        style = self.script("return document.head.appendChild(document.createElement('style'))")
        self.script("arguments[0].textContent = 'body > :not(canvas) {display: none !important}'", style)
        whole_frame(self.browser)
        picture = decoded(self.browser.get_screenshot_as_png())
        self.script("arguments[0].remove()", style)
        return picture

    def seen(self, channel):
        """The pixel of the point that is pure in this channel of RGB, or None."""
        picture = self.scene()
        rows, columns = np.nonzero(2 * picture[..., channel] - picture.sum(axis=2) > 90)
        return np.array([columns.mean(), rows.mean()]) + 0.5 if len(rows) else None

    def pixel_of(self, point):
        return np.array(self.script("return viewer.stage.pixelOf(new THREE.Vector3(...arguments)).toArray()", *point))

    def eye(self):
        return np.reshape(self.script("return viewer.orbit.camera.matrixWorld.elements"), (4, 4)).T


def decoded(png):
    return cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_COLOR)[..., ::-1].astype(int)


@pytest.fixture
def page(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(results, "draw_overview", lambda *_: b"")
    browser.get_log("performance")
    yield Page(browser, tmp_path)
    assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]


def test_it_asks_for_nothing_and_keeps_the_librarys_licence(page):
    page.open()
    events = [json.loads(entry["message"])["message"] for entry in page.browser.get_log("performance")]
    urls = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert {url for url in urls if not url.startswith(("data:", "blob:"))} == {page.path.as_uri()}
    assert re.search(r"Three\.js Authors\s+\* SPDX-License-Identifier: MIT", page.path.read_text("utf-8"))


@pytest.mark.parametrize("shift", [(0, 0, 0), (500_000, 5_000_000, 0)], ids=["near", "UTM"])
def test_the_ruler_gives_the_distance_between_the_points_that_are_seen(page, shift):
    path = PATH._replace(poses=se3.exp(np.r_[shift, 0.0, 0, 0]) @ PATH.poses)
    page.open(replace(RESULT, trajectory=path, cloud=CLOUD.at(CLOUD.points + np.array(shift, float))), lines=())
    green, blue = page.seen(1), page.seen(2)
    page["measure"].click()
    page.at(green + (4, -3)).click().perform()
    page.at((450, 15)).click().perform()  # on nothing
    page.at(blue).click().perform()
    assert (page["distance"].text, page["distance-parts"].text) == ("2.50 m", "2.00 m across, 1.50 m up")
    page.at((450, 300)).click_and_hold().move_by_offset(30, 20).release().perform()
    moved = page.seen(2)
    assert np.linalg.norm(moved - blue) > 10
    assert [float(page["ruler-to"].get_attribute(name)) for name in ("cx", "cy")] == pytest.approx(moved, abs=1)
    assert page["distance"].text == "2.50 m"
    page.press(webdriver.Keys.ESCAPE)
    assert not page["distance"].is_displayed()


def test_the_ruler_takes_any_place_on_a_line_and_claims_no_metres_without_them(page):
    page.open(replace(RESULT, metric=False)).press("m")
    for height in (0.2, 1.0):
        page.at(page.pixel_of((1, 1, height))).click().perform()
    length, unit = page["distance"].text.split()
    pixel = 0.8 / np.linalg.norm(page.pixel_of((1, 1, 0.2)) - page.pixel_of((1, 1, 1.0)))
    assert (float(length), unit) == (pytest.approx(0.8, abs=2 * pixel), "units")
    assert "not in metres" in page["hint"].text


def test_each_layer_is_drawn_and_can_be_hidden(page):
    before = page.open().scene()
    assert (before == PATH_COLOUR).all(axis=2).sum() > 100
    for layer in ("grid", "frusta", "path", "lines", "points"):
        page[f"show-{layer}"].click()
        after = page.scene()
        assert (after != before).any(), layer
        before = after
    assert page.seen(1) is None


def test_what_is_cut_off_is_neither_seen_nor_measured(page):
    blue = page.open().seen(2)
    page.slide("cut", 0.5)
    assert page.seen(2) is None
    assert page.seen(1) is not None
    page.press("m")
    page.at(blue).click().perform()
    assert page["hint"].text == "Click a point of the map."


def test_a_grey_cloud_is_coloured_by_height(page):
    page.open(replace(RESULT, cloud=Cloud(*CLOUD)), lines=())
    low, high = (page.scene()[tuple(page.pixel_of(point).astype(int)[::-1])] for point in (GREEN, BLUE))
    assert low[2] > low[0] + 50
    assert high[0] > high[2] + 50


def test_the_slider_shows_the_picture_and_the_time_of_its_pose(page):
    page.open()
    for row, clock in ((20, "0:01.0"), (40, "0:02.0"), (0, "0:00.0")):
        page.slide("time", row)
        assert page["clock"].text == f"{clock} / 0:02.0"
        page.wait_until(lambda row=row: np.median(decoded(page["picture"].screenshot_as_png)) == GREYS[row])
    page.press(webdriver.Keys.RIGHT, webdriver.Keys.RIGHT)
    assert page["time"].get_attribute("value") == "2"
    page.press(" ")
    page.wait_until(lambda: page["time"].get_attribute("value") == "40")
    assert page["play"].text == "Play"


def test_following_keeps_the_eye_in_one_place_behind_the_camera(page):
    page.open().press("f")
    T_camera_eye = se3.relative(PATH.poses[0], page.eye())
    assert T_camera_eye[2, 3] < 0
    page.slide("time", 30)
    np.testing.assert_allclose(se3.relative(PATH.poses[30], page.eye()), T_camera_eye, atol=1e-5)
    page.press("f")
    eye = page.eye()
    page.slide("time", 0)
    np.testing.assert_array_equal(page.eye(), eye)


def test_the_cameras_view_shows_a_point_where_the_camera_saw_it(page):
    page.open().press("c")
    page.slide("time", 4)
    x, y, z = se3.transform(se3.inverse(PATH.poses[4]), GREEN[None])[0]
    focal = SMALL_CAMERA.fx * 900 / SMALL_CAMERA.width
    assert page.seen(1) == pytest.approx([450 + focal * x / z, 300 + focal * y / z], abs=1)


def test_a_double_click_centres_a_point_and_the_wheel_zooms(page):
    page.open().at(page.seen(1)).double_click().perform()
    assert page.seen(1) == pytest.approx([450, 300], abs=1)
    before = np.linalg.norm(page.eye()[:3, 3] - GREEN)
    wheel = {"type": "mouseWheel", "x": 450, "y": 300, "deltaX": 0, "deltaY": -300}
    page.browser.execute_cdp_cmd("Input.dispatchMouseEvent", wheel)
    page.wait_until(lambda: np.linalg.norm(page.eye()[:3, 3] - GREEN) < 0.8 * before)


def test_names_stay_text(page):
    name, warning = "<img src=x onerror=alert(1)> $data &amp; \"é' <!--<script>", "</script><b id=made>bold</b>"
    page.open(replace(RESULT, warnings=(warning,)), name=name)
    page["warnings"].click()
    assert page["name"].text == name
    assert page.browser.title.startswith(name)
    assert page["warnings"].text.endswith(warning)
    assert not page.browser.find_elements("css selector", "#made, img:not(#picture)")


def test_an_empty_run_and_a_single_pose_open(page):
    for count, caption in enumerate(["0 poses and 0 points", "1 pose and 1 point"]):
        path = Trajectory(*(values[:count] for values in PATH))
        page.open(replace(RESULT, trajectory=path, cloud=CLOUD.chosen(slice(count))), lines=()).press(
            "t", "f", "c", " "
        )
        assert page["caption"].text == caption
        assert np.isfinite(page.eye()).all()


def test_a_cloud_that_is_too_large_is_thinned_evenly_and_says_so(page, monkeypatch):
    monkeypatch.setattr(contents, "MAX_POINTS", 30)
    assert page.open()["caption"].text == "41 poses and 30 of 100 points"
    assert page.seen(1) is not None
    assert page.seen(2) is not None


def test_a_large_cloud_is_drawn_whole_once_the_view_rests(page):
    points = np.random.default_rng(0).random((500_000, 3), np.float32)
    page.open(replace(RESULT, cloud=Cloud(points, np.zeros(len(points), np.uint8))))
    assert page.script("return viewer.stage.renderer.info.render.points") == len(points) + len(PATH.poses)


def test_a_browser_with_no_webgl_is_told_so(page):
    page.open()
    with chromium(flags=["--disable-3d-apis"]) as browser:
        browser.get(page.path.as_uri())
        assert "no WebGL" in browser.find_element("id", "hint").text
