"""Text, YAML, pose files and atomic writes."""
