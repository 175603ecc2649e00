"""Ways to descend from a layout to a minimum of its loss."""
