"""A second camera or a depth image. Each only measures the depths of edgepoints."""
