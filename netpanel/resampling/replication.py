"""One run of a method on one panel, on arrays alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from netpanel._parallel import Workers
from netpanel.estimation.fit import Setting, quick_fits, settle
from netpanel.estimation.mean_group import Coefficients, collect
from netpanel.estimation.quick import quick_coefficients
from netpanel.estimation.screening import select_in
from netpanel.panel.arrays import Panel
from netpanel.selection.criteria import Criteria
from netpanel.selection.search import Finding
from netpanel.selection.select import FILTERING


@dataclass(frozen=True)
class Procedure:
    """What the user asked for: a method with its criteria, or with given links."""

    method: str
    criteria: Criteria | None
    given: Sequence[Finding] = ()
    shrinkage: bool = False

    def select(self, panel: Panel, workers: Workers | None = None) -> Sequence[Finding]:
        if self.criteria is None:
            return self.given
        return select_in(panel, self.criteria, self.method, workers)

    def without_links(self, n_units: int) -> "Procedure":
        """The baseline of every comparison: the same estimator, so that only the links differ."""
        return Procedure(
            self.method if self.method in FILTERING else "bolmt", None, (Finding(()),) * n_units
        )

    def settle(self, panel: Panel) -> Setting:
        return settle(panel, self.method, self.select(panel))

    def estimate(self, panel: Panel) -> Coefficients:
        setting = self.settle(panel)
        # The quick way has no covariances, and needs centred instruments.
        if self.shrinkage or panel.two_stage.defactored:
            return collect(quick_fits(setting, shrinkage=self.shrinkage), setting.rho_global)
        found = quick_coefficients(setting.panel, setting.equations, setting.weights)
        return found._replace(rho_global=setting.rho_global)

    def on_share(self, share: float) -> "Procedure":
        """For a sample with this share of the periods."""
        if self.criteria is None or not isinstance(self.criteria.min_overlap, int):
            return self
        least = max(int(self.criteria.min_overlap * share), 1)
        return replace(self, criteria=replace(self.criteria, min_overlap=least))
