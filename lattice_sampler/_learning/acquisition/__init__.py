"""Acquisition: choose the next runs from the responses so far."""
