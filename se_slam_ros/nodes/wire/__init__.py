"""What passes between the nodes. Only `links` and `frame_link` need ROS."""
