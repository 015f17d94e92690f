"""Describe a fit's terms for any table, ours or another package's."""

import pandas as pd

from netpanel.inputs.design.groups import REGIONS
from netpanel.panel.arrays import RHO_NAMES, Panel


def absent_terms(unit_params: pd.DataFrame) -> list[str]:
    """Return the terms that no link estimates. Without links of its sign, a rho is just zero."""
    absent = [name for name in RHO_NAMES if not unit_params[name].any()]
    by_links = unit_params.columns[unit_params.columns.get_loc(RHO_NAMES[0]) :]
    return list(by_links) if len(absent) == len(RHO_NAMES) else absent


def fixed_effects(panel: Panel) -> list[str]:
    """Return the columns whose effects a fit takes out, as other packages name theirs."""
    names = [panel.units.name or "entity", panel.periods.name or "time"]
    if regions := panel.grouped_by(REGIONS):
        names[1] = f"{regions}^{names[1]}"
    found = [str(name) for name in names["Intercept" in panel.error_terms : 1 + panel.time_effects]]
    return found + [f"{names[0]}[{name}]" for name in panel.factors.names[: panel.n_own_slopes]]
