"""Designs in the user's units: mixed factors, constraints and existing runs."""
