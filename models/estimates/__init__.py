"""Draws of the estimates, and of totals, subgroups and other indicators."""
