"""These modules hold the pooled likelihood's Jacobian, sample, maximum and covariances."""
