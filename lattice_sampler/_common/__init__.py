"""Shared by every layer: checks, seeds, logging, threads, distances and the stored format."""
