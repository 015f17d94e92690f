"""The methods of the results that give other packages' objects."""

from collections.abc import Hashable
from typing import Any

from netpanel import _options as check
from netpanel._messages import warn
from netpanel.estimation.units import fit_unit
from netpanel.exceptions import OptionError
from netpanel.interop import graphs
from netpanel.results.fitted import Fitted


class HandoverMethods(Fitted):
    def unit(self, label: Hashable) -> Any:
        """One unit's linearmodels results, with HAC errors. Links are named ``y[source]``.

        Under the adaptive and the robust method they are those of the filtered and weighted data.
        """
        from netpanel.estimation.labelled import labelled_results  # loads linearmodels

        panel, fit = self._model._panel, self._fit
        if fit.pooled is not None:
            raise OptionError(
                "A pooled fit has no regression for each unit. Fit with pooled=False."
            )
        unit = fit.units[panel.position(label)]
        if fit.uncorrected is not None:
            warn("unit() shows the regression before the jackknife. unit_params is corrected.")
            unit = fit_unit(fit.regressions_of(panel), unit.equation, fit.weights)
        return labelled_results(fit.regressions_of(panel), unit, fit.weights, self._bandwidth)

    @check.known_keywords
    def to_networkx(self, weight: str = "weight") -> Any:
        """A ``DiGraph`` with edges from source to target, which carry the columns of ``links``.

        networkx writes a matrix with a row for each *source*, the transpose of ``adjacency``.
        To hand one back, use ``netpanel.edge_list(matrix, rows="source")``, or the graph itself.

        Parameters
        ----------
        weight : {"weight", "coef"}
            The column of ``links`` that becomes the edges' ``weight``. The default is the entry
            in W1 or W2, which has no sign. ``"coef"`` is the signed entry in A.
        """
        weight = check.choice("weight", weight, ("weight", "coef"))
        return graphs.to_networkx(self._model.units, self.links, weight)

    @check.known_keywords
    def to_libpysal(self, kind: str = "reinforcing") -> Any:
        """A libpysal ``W``: ``"reinforcing"`` (W1), ``"displacement"`` (W2), ``"adjacency"``.

        As in ``adjacency``, a row is the *target*: a unit's neighbours are its sources. Only
        ``"adjacency"`` keeps the signs.
        """
        kind = check.choice("kind", kind, ("reinforcing", "displacement", "adjacency"))
        return graphs.to_libpysal(self._model.units, self.links, kind)
