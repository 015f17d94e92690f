"""What would other covariates have changed?"""
