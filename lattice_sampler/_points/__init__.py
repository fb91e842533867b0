"""The first layer: points in the unit cube, from the paper's lattices and their optimisers."""
