"""Load the real panels that ship with the package."""

from netpanel.datasets._borders import load_oecd_borders
from netpanel.datasets._pwt import load_oecd_growth, load_pwt

__all__ = ["load_oecd_borders", "load_oecd_growth", "load_pwt"]
