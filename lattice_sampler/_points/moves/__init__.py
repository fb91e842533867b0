"""Better points from given ones: picked for gaps, swapped, or moved down an energy."""
