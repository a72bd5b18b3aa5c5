# For a computer that cannot keep up with the camera: `diagnostics` shows an image rate below the camera's.
# Less work for each image, at some cost in accuracy.
/**:
  ros__parameters:
    max_pixels: 200000  # images are scaled down to about 512x384
    edgepoints: 2500
    cloud_points: 100000  # what RViz is sent; the saved map is whole
