"""Feasible regions, in the unit cube of the factors that vary."""
