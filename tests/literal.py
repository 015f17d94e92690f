"""The method written out slowly, with one IV2SLS a candidate. It shares no code with ours."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from linearmodels import IV2SLS
from scipy import stats

from tests.helpers import wide


@dataclass
class Literal:
    data: pd.DataFrame
    exog: tuple = ("x1", "x2")
    instruments: tuple = ("x1", "x2")
    endog: tuple = ()
    own_instruments: tuple = ()
    link_terms: tuple = ()
    exogenous_links: bool = False

    def __post_init__(self):
        self.wide = {
            name: wide(self.data, name) for name in self.data if name not in ("unit", "period")
        }
        self.wide["ylag"] = self.wide["y"].shift()
        self.units = list(self.wide["y"].columns)

    def model(self, target, sources, ar=(), weights=None):
        def own(names):
            return {name: self.wide[name][target] for name in names}

        def brought(names):
            return {f"{name}[{j}]": self.wide[name][j] for j in sources for name in names}

        exog = {"const": 1.0, **own(self.exog), **brought(self.link_terms)}
        endog, excluded = own(self.endog), own(self.own_instruments)
        if self.exogenous_links:
            exog |= brought(["y"])
        else:
            endog |= brought(["y"])
            excluded |= brought(self.instruments)
        frame = pd.DataFrame({**own(["y"]), **exog, **endog, **excluded})
        frame = frame - sum(phi * frame.shift(k) for k, phi in enumerate(ar, 1))
        frame = frame.mul(1 if weights is None else weights, axis=0).dropna()
        rest = (frame[list(endog)], frame[list(excluded)]) if endog else (None, None)
        return IV2SLS(frame["y"], frame[list(exog)], *rest)

    def statistic(self, target, selected, candidate, **filters):
        """t for a single regressor, and Wald for a block."""
        model = self.model(target, [*selected, candidate], **filters)
        fit = model.fit(cov_type="unadjusted", debiased=False)
        if not self.link_terms:
            return fit.tstats[f"y[{candidate}]"]
        names = [f"{name}[{candidate}]" for name in ("y", *self.link_terms)]
        restriction = np.array([fit.params.index == name for name in names], dtype=float)
        return fit.wald_test(restriction, np.zeros(len(names))).stat

    def threshold(self, p=0.05, c=1, delta=1):
        size = p / (c * len(self.units) ** delta)
        return (
            stats.chi2.isf(size, 1 + len(self.link_terms))
            if self.link_terms
            else stats.norm.isf(size / 2)
        )

    def select(self, method, target):
        selected, threshold = [], self.threshold()
        while True:
            others = [j for j in self.units if j != target and j not in selected]
            size = {j: abs(self.statistic(target, selected, j)) for j in others}
            passing = sorted((j for j in others if size[j] > threshold), key=size.get, reverse=True)
            selected += passing if "ocmt" in method else passing[:1]
            while method == "bolmtp" and selected:
                size = {j: abs(self.statistic(target, set(selected) - {j}, j)) for j in selected}
                if min(size.values()) > threshold:
                    break
                selected.remove(min(size, key=size.get))
            if not passing or method == "ocmt":
                return set(selected)
