"""The methods of the results that make tables."""

import sys
from typing import Any

from netpanel._messages import warn
from netpanel.interop import maketables
from netpanel.results import overview, parts
from netpanel.results.system_methods import SystemMethods
from netpanel.tables.summary import Summary


class TableMethods(SystemMethods):
    def __init__(self, *args: Any, **fields: Any) -> None:
        super().__init__(*args, **fields)
        if "maketables.extractors" in sys.modules:
            maketables.teach(TableMethods)

    def summary(self, alpha: float = 0.05, **options: Any) -> Summary:
        """Sample, coefficients, network and notes. :class:`Summary` lists the options."""
        return overview.summary(self, alpha, options)

    def table(self, name: str, **options: Any) -> Summary:
        """One part of the results, ready for export. :class:`Summary` lists the options.

        Parameters
        ----------
        name : str
            ``"coefficients"``, ``"effects"``, ``"links"``, ``"evidence"``, ``"paths"``,
            ``"first_stage"``, ``"instruments"``, ``"diagnostics"``, ``"degrees"``,
            ``"centrality"``, ``"fit_measures"`` or ``"unit_params"``. The effects also take
            ``horizon`` and ``slopes``. The tables by unit or link take ``columns``, a list of any
            of their frame's.
        """
        return parts.table(self, name, options)


def register_maketables() -> None:
    """Let maketables' ``ETable`` show the network's statistics, and leave an absent rho empty.

    This happens by itself if maketables was imported before the fit.
    """
    if not maketables.teach(TableMethods):
        warn("This version of maketables takes no reader before its own. Use netpanel.compare().")
