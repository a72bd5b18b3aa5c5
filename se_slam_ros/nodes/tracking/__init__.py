"""`tracking_node`, with its inputs and outputs."""
