"""Factors: what `bounds` describes, and the maps to and from the unit interval."""
