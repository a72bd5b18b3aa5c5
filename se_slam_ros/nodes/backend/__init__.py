"""`backend_node`, with its outputs."""
