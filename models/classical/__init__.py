"""Estimators without a posterior: design-based means, EBLUPs and covariate selection."""
