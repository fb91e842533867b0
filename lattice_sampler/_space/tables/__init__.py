"""Read tables of runs in any common form, and write them as arrays or frames."""
