"""What any table, ours or another package's, needs to know of a fit's terms."""

from typing import Any

from netpanel.panel.arrays import RHO_NAMES


def absent_terms(results: Any) -> list[str]:
    """Without links of its sign a rho is zero by definition, and no estimate."""
    alphas = results._estimates.blocks[:, 0]
    absent = [
        name for name, sign in zip(RHO_NAMES, (1, -1), strict=True) if not (sign * alphas > 0).any()
    ]
    return absent if len(alphas) else [*absent, *results.model._panel.link_term_labels]


def fixed_effects(results: Any) -> list[str]:
    """The columns whose effects a fit takes out, as other packages name theirs."""
    panel = results.model._panel
    names = [panel.units.name or "entity", panel.periods.name or "time"]
    return [str(name) for name in names[: 1 + panel.time_effects]]
