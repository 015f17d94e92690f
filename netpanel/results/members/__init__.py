"""The members of ``Results``, by job. Each only calls functions on the ``Fitted`` behind it."""
