"""A multilevel regression: its cells, its design, its posterior and its PyMC model."""
