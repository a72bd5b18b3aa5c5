"""What the robot's own sensors say of its motion."""
