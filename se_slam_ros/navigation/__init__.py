"""What a wheeled robot needs of a map: the floor, the grid and obstacles."""
