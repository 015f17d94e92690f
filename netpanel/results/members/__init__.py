"""The members of ``Results``, by job. Each only calls functions on its ``FittedModel``."""
