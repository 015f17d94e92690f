"""Sphinx settings."""

import shutil
from pathlib import Path

import netpanel

project = "netpanel"
author = copyright = "The netpanel developers"
release = netpanel.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]
html_theme = "furo"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# Attributes that share a line are joined without spaces, or the first would be read as a type.
napoleon_use_ivar = True

# Sphinx reads only this folder. The tests run the notebooks, so their stored output is current.
here = Path(__file__).parent
shutil.copytree(here.parent / "notebooks", here / "notebooks", dirs_exist_ok=True)
nb_execution_mode = "off"
