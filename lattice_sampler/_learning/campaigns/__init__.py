"""Campaigns: a store of runs, a planner that chooses more, and a runner that makes them."""
