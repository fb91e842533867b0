"""Regions: where runs may lie, in the unit cube of the factors that vary."""
