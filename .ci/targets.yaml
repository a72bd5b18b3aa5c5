# Accuracy only: speed depends on what else the machine is doing.
# tum_fr1_rpy is left out: its error varies by a fifth either way with mere rounding (docs/results.md).
euroc_mh01:
  at_least: {tracked: 0.95, live_tracked: 0.8}
  at_most: {ate_cm: 1.0, live_ate_cm: 3, rotation_deg: 0.25}
tum_fr1_xyz:
  at_least: {tracked: 0.95, live_tracked: 0.8}
  at_most: {ate_cm: 1.3, live_ate_cm: 3, rotation_deg: 1.3}
kitti_00:
  at_least: {tracked: 0.95, live_tracked: 0.8}
  at_most: {ate_cm: 45, live_ate_cm: 100, rotation_deg: 0.6}
icl_living_room:
  at_least: {tracked: 0.95, live_tracked: 0.8}
  at_most: {ate_cm: 1.0, live_ate_cm: 3, rotation_deg: 0.4}
tartanair_corridor:
  at_least: {tracked: 0.85}
  at_most: {ate_cm: 25, rotation_deg: 3}
tum_fr1_desk:
  at_least: {tracked: 0.95}
  at_most: {ate_cm: 4, maps: 1}
phone_office_loop:
  at_least: {tracked: 0.95, loops: 1}
  at_most: {loop_gap: 0.008}
euroc_mh05+imu:
  at_least: {tracked: 0.99}
  at_most: {ate_cm: 9, scale_error: 0.02, tilt_deg: 1.5}
sim_errands+odometry:
  at_least: {tracked: 0.99, live_tracked: 0.97, grid_occupied_right: 0.9, grid_obstacles_found: 0.8}
  at_most: {ate_cm: 4, live_worst_cm: 15, scale_error: 0.01, tilt_deg: 1, maps: 1}
tsukuba:
  at_least: {tracked: 0.95, live_tracked: 0.8}
  at_most: {ate_cm: 1.0, live_ate_cm: 3, rotation_deg: 0.4}
