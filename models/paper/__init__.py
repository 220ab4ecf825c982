"""What the models of Nandram (2024) need besides PyMC: conjugate forms, scales and resamples."""
