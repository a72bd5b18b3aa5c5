"""What is made of the back end's maps: the cloud, metric scale, the occupancy grid and the map file."""
