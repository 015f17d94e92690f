"""Objects become files and pickles, and come back. docs/storage.md defines the formats."""

from netpanel.storage.stored import Stored, load, restore

__all__ = ["Stored", "load", "restore"]
