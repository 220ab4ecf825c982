"""Check the arguments, and turn the tables' columns into outcomes, covariates and areas."""
