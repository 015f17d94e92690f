"""The pooled likelihood: its Jacobian, its sample, its maximum and its covariances."""
