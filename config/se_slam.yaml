# The default parameter file of the launch files. `se-slam run --config` takes it too.
# Copy it, change what you need, and pass params_file:=FILE. docs/parameters.md lists every parameter.
/**:
  ros__parameters:
    map_frame: map

    # The robot's own odometry. If TF has this frame, we publish map -> odom, and otherwise map -> the root of the
    # camera's tree.
    odom_frame: odom

    # Turn it off if another localiser publishes the transform from the map.
    publish_tf: true

    # For the grid and the obstacles of a wheeled robot, in metres. See docs/nav2.md.
    robot_radius: 0.2
    robot_height: 1.0

    # An image of the camera's size, black where the camera sees the robot itself.
    # mask: /path/to/mask.png

    # Track in the map that map:=FILE loads, without changing it.
    # localize_only: true
