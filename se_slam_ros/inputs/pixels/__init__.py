"""From what cameras and encoders send to 8-bit grey."""
