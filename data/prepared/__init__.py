"""The frozen objects that models are built on, and their saved form."""
