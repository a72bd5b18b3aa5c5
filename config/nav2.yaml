# Nav2 (Jazzy, Kilted) for a round differential-drive robot with one forward camera. See docs/nav2.md.
# Set first: robot_radius (twice), the zone of StopAhead (to 7 cm past that radius), the heights, the speeds, and
# base_link. What is not named keeps Nav2's default, such as enable_stamped_cmd_vel, which chooses the type of cmd_vel.

bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: odom
    default_server_timeout: 1000  # ms; on a busy computer, the default of 20 fails every goal
    wait_for_service_timeout: 10000
    default_nav_to_pose_bt_xml: $(find-pkg-share se_slam_ros)/config/navigate_to_pose.xml
    default_nav_through_poses_bt_xml: $(find-pkg-share se_slam_ros)/config/navigate_through_poses.xml

planner_server:
  ros__parameters:
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_navfn_planner::NavfnPlanner
      allow_unknown: true

controller_server:
  ros__parameters:
    controller_frequency: 20.0
    failure_tolerance: 1.5  # seconds; long enough for a new plan around what has come into view
    progress_checker_plugins: [progress_checker]
    progress_checker:  # a robot that the guard has stopped before a blank wall looks around soon
      plugin: nav2_controller::PoseProgressChecker
      required_movement_radius: 0.1
      required_movement_angle: 0.3
      movement_time_allowance: 3.0
    goal_checker_plugins: [goal_checker]
    goal_checker:
      plugin: nav2_controller::SimpleGoalChecker
      xy_goal_tolerance: 0.15  # the map's own error comes on top
    controller_plugins: [FollowPath]
    FollowPath:  # drives forwards only, where the camera looks
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.3
      lookahead_dist: 0.4
      rotate_to_heading_angular_vel: 0.5
      allow_reversing: false

behavior_server:
  ros__parameters:
    robot_base_frame: base_link
    max_rotational_vel: 0.5
    min_rotational_vel: 0.2

velocity_smoother:
  ros__parameters:
    max_velocity: [0.3, 0.0, 0.5]
    min_velocity: [-0.1, 0.0, -0.5]

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      robot_radius: 0.2
      resolution: 0.05
      footprint_padding: 0.1  # the follower cuts corners, and would get stuck in a gap that the robot only just fits
      update_frequency: 2.0
      initial_transform_timeout: 31536000.0  # on a saved map, there is none until the robot has found itself
      # Unknown cells count as free, so goals may lie there. Unlike unknown ones, free cells keep paths off the walls.
      track_unknown_space: false
      plugins: [static_layer, obstacle_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
        footprint_clearing_enabled: true
      obstacle_layer:  # the grid learns of an obstacle only as the robot moves
        plugin: nav2_costmap_2d::ObstacleLayer
        max_obstacle_height: 2.0
        observation_sources: edges floor
        edges:
          topic: /se_slam/obstacles
          data_type: PointCloud2
          marking: true
          clearing: true
          max_obstacle_height: 2.0
          obstacle_max_range: 2.5
          raytrace_max_range: 3.0
        floor:  # or a false mark would stay until an obstacle is seen behind it
          topic: /se_slam/floor
          data_type: PointCloud2
          marking: false
          clearing: true
          min_obstacle_height: -1.0
          max_obstacle_height: 2.0
          raytrace_max_range: 3.0
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.8  # keeps clear of corners, which the camera no longer sees when it passes them
        cost_scaling_factor: 3.0

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      robot_radius: 0.2
      resolution: 0.05
      update_frequency: 5.0
      initial_transform_timeout: 31536000.0
      rolling_window: true
      width: 5
      height: 5
      plugins: [obstacle_layer, inflation_layer]
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        max_obstacle_height: 2.0
        observation_sources: edges floor
        edges:
          topic: /se_slam/obstacles
          data_type: PointCloud2
          marking: true
          clearing: true
          max_obstacle_height: 2.0  # the default, 0.0, drops every point
          obstacle_max_range: 2.5
          raytrace_max_range: 3.0
        floor:
          topic: /se_slam/floor
          data_type: PointCloud2
          marking: false
          clearing: true
          min_obstacle_height: -1.0
          max_obstacle_height: 2.0
          raytrace_max_range: 3.0
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.55
        cost_scaling_factor: 3.0

collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    odom_frame_id: odom
    cmd_vel_in_topic: cmd_vel_smoothed
    cmd_vel_out_topic: cmd_vel
    transform_tolerance: 0.2
    source_timeout: 1.0  # it stops the robot when the images stop
    polygons: [StopAhead, FootprintApproach]
    StopAhead:  # where se_slam/guard has its barrier, 4 cm outside robot_radius. The robot may still turn.
      type: velocity_polygon
      action_type: stop
      min_points: 4
      velocity_polygons: [forwards, otherwise]
      forwards:
        points: "[[0.27, 0.12], [0.27, -0.12], [0.0, -0.12], [0.0, 0.12]]"
        linear_min: 0.005
        linear_max: 10.0
        theta_min: -10.0
        theta_max: 10.0
      otherwise:
        points: "[[0.01, 0.01], [0.01, -0.01], [-0.01, -0.01], [-0.01, 0.01]]"
        linear_min: -10.0
        linear_max: 10.0
        theta_min: -10.0
        theta_max: 10.0
    FootprintApproach:
      type: polygon
      action_type: approach
      footprint_topic: local_costmap/published_footprint
      time_before_collision: 1.2
      min_points: 4
    observation_sources: [edges]
    edges:
      type: pointcloud
      topic: se_slam/guard
      min_height: -1.0  # the floor is removed already
      max_height: 2.0

docking_server:  # Nav2's launch file starts it, and it does not start without a kind of dock
  ros__parameters:
    dock_plugins: [dock]
    dock:
      plugin: opennav_docking::SimpleChargingDock
