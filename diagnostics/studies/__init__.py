"""Repeated biased sampling from a known population."""
