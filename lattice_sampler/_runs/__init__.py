"""Runs in the user's units: `make_design` and `next_batch`."""
