"""Every question starts from a fit, its tests and its labelled frames."""
