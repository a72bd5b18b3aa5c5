"""A planner and a follower that stand in for Nav2, with the settings of config/nav2.yaml and our behaviour tree.

They mimic its costmaps, NavFn, regulated pure pursuit and the collision monitor. They are not Nav2.
"""

import json
from itertools import cycle
from pathlib import Path

import cv2
import numpy as np
import yaml
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from se_slam_ros.geometry import se3

NAV2 = yaml.safe_load((Path(__file__).parents[2] / "config" / "nav2.yaml").read_text())
GLOBAL, LOCAL = (NAV2[name][name]["ros__parameters"] for name in ("global_costmap", "local_costmap"))
CONTROLLER, MONITOR = (NAV2[name]["ros__parameters"] for name in ("controller_server", "collision_monitor"))
SPEED, TURN = (CONTROLLER["FollowPath"][key] for key in ("desired_linear_vel", "rotate_to_heading_angular_vel"))
RADIUS, CELL, SIDE = GLOBAL["robot_radius"] + 0.01, GLOBAL["resolution"], 512  # with Nav2's padding
NEAR, FACING = CONTROLLER["goal_checker"]["xy_goal_tolerance"], 0.25
PADDED = GLOBAL["robot_radius"] + GLOBAL["footprint_padding"]
LOOKAHEAD, RETRIES, STILL = CONTROLLER["FollowPath"]["lookahead_dist"], 12, (0.0, 0.0)


def cells_of(points):
    """Rows and columns, in a square around the frame's origin."""
    return tuple((np.floor(np.atleast_2d(points)[:, 1::-1] / CELL).astype(int) + SIDE // 2).clip(0, SIDE - 1).T)


def heading(T):
    return np.arctan2(T[1, 0], T[0, 0])


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def arc(speed, turn, seconds):
    """Positions (n, 2) in the base's frame, a tenth of a second apart."""
    angles = turn * np.arange(0.05, seconds, 0.1)
    return np.cumsum(0.1 * speed * np.c_[np.cos(angles), np.sin(angles)], axis=0)


class ObstacleLayer:
    def __init__(self, costmap):
        self.marks, self._source = np.zeros((SIDE, SIDE), np.uint8), costmap["obstacle_layer"]["edges"]
        self._period, self._due = 1 / costmap["update_frequency"], 0.0

    def observe(self, now, T_frame_camera, cloud):
        if now < self._due:
            return
        self._due, eye, points = now + self._period - 0.02, T_frame_camera[:2, 3], se3.transform(T_frame_camera, cloud)
        rays = points[points[:, 2] >= 0, :2] - eye
        ranges = np.linalg.norm(rays, axis=1)
        ends = eye + rays * np.minimum(1, self._source["raytrace_max_range"] / ranges)[:, None]
        start = np.ravel(cells_of(eye))[::-1].tolist()
        for row, column in set(zip(*cells_of(ends), strict=True)):
            cv2.line(self.marks, start, (int(column), int(row)), 0)
        self.marks[cells_of(eye + rays[ranges < self._source["obstacle_max_range"]])] = 1


def clearance_of(lethal, position, radius):
    """Metres from each cell to a lethal one, after the robot's footprint is cleared."""
    cv2.circle(lethal, np.ravel(cells_of(position))[::-1].tolist(), round(radius / CELL), 0, cv2.FILLED)
    return CELL * cv2.distanceTransform(1 - lethal, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)


class Pilot:
    """Keep its attributes current, and take a speed and a turn from `go` at each step."""

    def __init__(self):
        self.now, self.grid, self.T_map_odom, self.T_odom_base = 0.0, None, None, np.eye(4)
        self.arrived, self.recoveries = False, 0
        self._global, self._local = ObstacleLayer(GLOBAL), ObstacleLayer(LOCAL)
        self._guard, self._guard_time = np.empty((0, 3)), -np.inf

    @property
    def T_map_base(self):
        return self.T_map_odom @ self.T_odom_base

    def see_obstacles(self, T_odom_camera, cloud):
        self._local.observe(self.now, T_odom_camera, cloud)
        if self.T_map_odom is not None:
            self._global.observe(self.now, self.T_map_odom @ T_odom_camera, cloud)

    def see_guard(self, T_odom_camera, cloud):
        self._guard, self._guard_time = se3.transform(T_odom_camera, cloud), self.now

    def go(self, x, y, yaw):
        self.arrived, self.recoveries = False, 0
        for recovery in cycle([self._wait, self._look_around, self._forget]):
            yield from map(self._monitored, self._navigate(np.array([x, y]), yaw))
            if self.arrived or self.recoveries == RETRIES:
                return
            self.recoveries += 1
            yield from map(self._monitored, recovery())

    def _navigate(self, goal, yaw):
        plan_due, last_valid, near = 0.0, self.now, False
        progress = self.now, self.T_odom_base[:2, 3]
        while self.T_map_odom is not None and self.now - progress[0] < 10:
            if self.now >= plan_due:
                plan_due, path = self.now + 1, self._plan(goal)
                if path is None:
                    return
            if np.linalg.norm(self.T_odom_base[:2, 3] - progress[1]) > 0.5:
                progress = self.now, self.T_odom_base[:2, 3]
            near = near or np.linalg.norm(self.T_map_base[:2, 3] - path[-1]) < NEAR
            error = wrapped(yaw - heading(self.T_map_base))
            if near and abs(error) < FACING:
                self.arrived = True
                return
            if command := (0.0, TURN * np.sign(error)) if near else self._pursue(path):
                last_valid = self.now
            elif self.now - last_valid > CONTROLLER["failure_tolerance"]:
                return
            yield command or STILL

    def _plan(self, goal):
        """Metres (n, 2) of the map, to the goal or within half a metre of it."""
        grid, here, lethal = self.grid, self.T_map_base[:2, 3], self._global.marks.copy()
        lethal[cells_of((np.argwhere(grid.cells == 100)[:, ::-1] + 0.5) * grid.resolution + grid.origin)] = 1
        clearance, inflation = clearance_of(lethal, here, PADDED), GLOBAL["inflation_layer"]
        cost = 252 * np.exp(-inflation["cost_scaling_factor"] * (clearance - PADDED))
        cost = 50 + 0.8 * cost * (clearance <= inflation["inflation_radius"])
        corners = np.array(grid.origin) + np.outer([0, 1], grid.cells.shape[::-1]) * grid.resolution
        (top, bottom), (left, right) = cells_of(corners)
        passable = np.zeros((SIDE, SIDE), bool)
        passable[top + 1 : bottom, left + 1 : right] = clearance[top + 1 : bottom, left + 1 : right] > PADDED
        passable[cells_of(here)] = True
        cells = np.flatnonzero(passable)
        steps = np.array([-SIDE - 1, -SIDE, -SIDE + 1, -1, 1, SIDE - 1, SIDE, SIDE + 1])
        number, beside = np.cumsum(passable) - 1, cells[:, None] + steps
        weights = np.where(passable.flat[beside], cost.flat[beside] * np.sqrt([2, 1, 2, 1, 1, 2, 1, 2]), np.inf)
        graph = csr_matrix((weights.ravel(), number[beside].clip(0).ravel(), 8 * np.arange(len(cells) + 1)))
        start = number.reshape(SIDE, SIDE)[cells_of(here)][0]
        lengths, previous = dijkstra(graph, indices=start, return_predecessors=True)
        centres = (np.c_[cells % SIDE, cells // SIDE] - SIDE // 2 + 0.5) * CELL
        off = np.where(np.isfinite(lengths), np.linalg.norm(centres - goal, axis=1), np.inf)
        path = [off.argmin()]
        while path[-1] != start:
            path.append(previous[path[-1]])
        return centres[path[::-1]] if off.min() < 0.5 else None

    def _pursue(self, path):
        """None if a collision lies ahead."""
        ahead = se3.transform(se3.inverse(self.T_map_base), np.c_[path, np.zeros(len(path))])[:, :2]
        ahead = ahead[np.linalg.norm(ahead, axis=1).argmin() :]
        x, y = next((point for point in ahead if np.hypot(*point) >= LOOKAHEAD), ahead[-1])
        if abs(np.arctan2(y, x)) > 0.785:
            return 0.0, TURN * np.sign(y)
        clearance = clearance_of(self._local.marks, self.T_odom_base[:2, 3], RADIUS)
        curvature, room = 2 * y / (x * x + y * y), clearance[cells_of(self.T_odom_base[:2, 3])][0]
        speed = max(SPEED * min(1, 1 / (0.9 * abs(curvature) + 1e-9), room / 0.6), min(SPEED, 0.25))
        speed = min(speed, max(speed * np.hypot(*ahead[-1]) / 0.6, 0.05))
        way = arc(speed, speed * curvature, 1.0)
        if clearance[cells_of(se3.transform(self.T_odom_base, np.c_[way, np.zeros(len(way))]))].min() < RADIUS:
            return None
        return speed, np.clip(speed * curvature, -TURN, TURN)

    def _monitored(self, command):
        points = se3.transform(se3.inverse(self.T_odom_base), self._guard)[:, :2]
        stop, approach = MONITOR["StopAhead"], MONITOR["FootprintApproach"]
        zone = np.array(json.loads(stop["forwards"]["points"]))
        inside = ((points > zone.min(axis=0)) & (points < zone.max(axis=0))).all(axis=1).sum()
        blocked = command[0] >= stop["forwards"]["linear_min"] and inside >= stop["min_points"]
        if blocked or self.now - self._guard_time > MONITOR["source_timeout"]:
            return STILL
        way = arc(*command, approach["time_before_collision"])
        hits = (np.linalg.norm(points - way[:, None], axis=2) < RADIUS).sum(axis=1) >= approach["min_points"]
        return tuple(np.multiply(command, hits.argmax() / len(hits))) if hits.any() else command

    def _wait(self):
        until = self.now + 1
        while self.now < until:
            yield STILL

    def _look_around(self):
        for angle in (0.8, -1.6):
            until, first = self.now + 10, heading(self.T_odom_base)
            while abs(wrapped(heading(self.T_odom_base) - first)) < abs(angle) and self.now < until:
                yield 0.0, TURN * np.sign(angle)

    def _forget(self):
        self._global.marks[:] = self._local.marks[:] = 0
        yield from self._wait()
