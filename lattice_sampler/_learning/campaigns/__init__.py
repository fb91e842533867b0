"""Campaigns: a record of runs, and a loop that chooses and makes more of them."""
