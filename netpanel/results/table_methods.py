"""The methods of the results that make tables."""

from typing import Any

from netpanel.results import overview, parts
from netpanel.results.system_methods import SystemMethods
from netpanel.tables.summary import Summary


class TableMethods(SystemMethods):
    def summary(self, alpha: float = 0.05, **options: Any) -> Summary:
        """Sample, coefficients, network and notes. :class:`Summary` lists the options."""
        return overview.summary(self, alpha, options)

    def table(self, name: str, **options: Any) -> Summary:
        """One part of the results, ready for export. :class:`Summary` lists the options.

        Parameters
        ----------
        name : str
            ``"coefficients"``, ``"effects"``, ``"links"``, ``"paths"``, ``"first_stage"``,
            ``"diagnostics"``, ``"degrees"`` or ``"unit_params"``. The effects also take
            ``horizon`` and ``slopes``.
        """
        return parts.table(self, name, options)
