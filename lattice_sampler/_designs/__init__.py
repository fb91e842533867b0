"""The second layer: designs in the user's units."""
