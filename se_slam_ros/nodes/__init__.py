"""The ROS 2 nodes: wiring around the stages, and the only folder that imports ROS."""
