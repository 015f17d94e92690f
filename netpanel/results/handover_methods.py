"""The methods of the results that give other packages' objects."""

from collections.abc import Hashable
from typing import Any

from netpanel import _options as check
from netpanel.interop import graphs
from netpanel.results.fitted import Fitted


class HandoverMethods(Fitted):
    def unit(self, label: Hashable) -> Any:
        """One unit's linearmodels results, with HAC errors. Links are named ``y[source]``.

        Under the robust method they are those of the filtered and weighted data.
        """
        from netpanel.estimation.labelled import labelled_results  # loads linearmodels

        panel = self._model._panel
        return labelled_results(
            panel, self._fit.units[panel.position(label)], self._fit.weights, self._bandwidth
        )

    def to_networkx(self) -> Any:
        """A ``DiGraph`` with edges from source to target, which carry the columns of ``links``."""
        return graphs.to_networkx(self._model.units, self.links)

    @check.known_keywords
    def to_libpysal(self, kind: str = "reinforcing") -> Any:
        """A libpysal ``W``: ``"reinforcing"`` (W1), ``"displacement"`` (W2), ``"adjacency"``."""
        kind = check.choice("kind", kind, ("reinforcing", "displacement", "adjacency"))
        return graphs.to_libpysal(getattr(self, kind))
