# Errors are held to 1.5 times the figures of docs/results.md. Accuracy only: speed depends on what else the machine does.
euroc_mh01:
  at_least: {tracked: 0.99, live_tracked: 0.96}
  at_most: {ate_cm: 0.61, live_ate_cm: 0.73, rotation_deg: 0.15}
tum_fr1_xyz:
  at_least: {tracked: 0.99, live_tracked: 0.98}
  at_most: {ate_cm: 0.64, live_ate_cm: 1.42, rotation_deg: 0.79}
kitti_00:
  at_least: {tracked: 0.99, live_tracked: 0.92}
  at_most: {ate_cm: 30, live_ate_cm: 79, rotation_deg: 0.55}
icl_living_room:
  at_least: {tracked: 0.99, live_tracked: 0.84}
  at_most: {ate_cm: 0.15, live_ate_cm: 0.28, rotation_deg: 0.045}
tartanair_corridor:
  at_least: {tracked: 0.99, live_tracked: 0.94}
  at_most: {ate_cm: 1.29, live_ate_cm: 1.8, rotation_deg: 0.12}
tsukuba:
  at_least: {tracked: 0.99, live_tracked: 0.91}
  at_most: {ate_cm: 0.33, live_ate_cm: 0.96, rotation_deg: 0.25}
tum_fr1_desk:
  starts: 3
  at_least: {tracked: 0.98}
  at_most: {ate_cm: 1.8, maps: 1}
phone_office_loop:
  starts: 3
  at_least: {tracked: 0.99, loops: 1}
  at_most: {loop_gap: 0.0054}
euroc_mh05+imu:
  at_least: {tracked: 0.99}
  at_most: {ate_cm: 6.9, scale_error: 0.0105, tilt_deg: 0.28}
sim_errands+odometry:
  at_least: {tracked: 0.99, live_tracked: 0.99, grid_occupied_right: 0.97, grid_obstacles_found: 0.92}
  at_most: {ate_cm: 2.25, live_worst_cm: 6.7, scale_error: 0.006, tilt_deg: 0.1, maps: 1}
