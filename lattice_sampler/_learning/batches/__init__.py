"""Batches of new runs, chosen from the responses so far."""
