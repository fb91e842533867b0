"""From lattices to designs: cut exactly n points, choose, order, extend, refine."""
