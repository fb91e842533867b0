"""Factors, and the map between the unit cube and the user's units."""
