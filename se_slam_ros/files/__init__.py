"""Text, YAML, tables, pose files, image files and atomic writes."""
