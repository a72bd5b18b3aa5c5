"""What passes between the nodes, as bytes. Nothing here needs ROS."""
