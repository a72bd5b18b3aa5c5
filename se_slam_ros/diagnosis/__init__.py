"""What the images show of why a map is in doubt, or why frames have no pose. Nothing here changes an estimate."""
