"""A multilevel regression: cells, a design frozen from its terms, its likelihood and its PyMC model."""
