"""Hand results to maketables' ``ETable``."""

from typing import Any

import pandas as pd

from netpanel._messages import import_extra
from netpanel._records import fields_of
from netpanel.output.interop.terms import absent_terms, fixed_effects
from netpanel.output.tables.headings import NETWORK, heading

_FIT = ("r2_within", "r2_within_no_links", "rmse", "rmse_no_links")
# maketables passes a percent sign on to LaTeX, where it starts a comment.
_LABELS = {
    key: str(heading(key).default).replace("%", "percent") for key in (*NETWORK, *_FIT, "n_units")
}


def teach(results_class: type) -> bool:
    """Put our reader first, and say whether that could be done.

    maketables' hooks and ``register_extractor`` both come after its reader of statsmodels, which
    claims whatever has ``params``, ``bse`` and ``pvalues``.
    """
    extractors = import_extra("maketables.extractors", "tables")
    readers = getattr(extractors, "_EXTRACTOR_REGISTRY", None)
    if not isinstance(readers, list) or not hasattr(extractors, "StatsmodelsExtractor"):
        return False
    if not any(isinstance(reader, _Reader) for reader in readers):
        readers.insert(0, _Reader(results_class, extractors.StatsmodelsExtractor()))
    return True


class _Reader:
    """Read a fit for maketables. What is not given here is read as from statsmodels."""

    def __init__(self, results_class: type, general: Any) -> None:
        self._class, self._general = results_class, general

    def __getattr__(self, name: str) -> Any:
        return getattr(self._general, name)

    def can_handle(self, model: Any) -> bool:
        return isinstance(model, self._class)

    def coef_table(self, model: Any) -> pd.DataFrame:
        return self._general.coef_table(model).drop(
            absent_terms(model.unit_params), errors="ignore"
        )

    def fixef_string(self, model: Any) -> str:
        return "+".join(fixed_effects(fields_of(model.model)["panel"]))

    def stat(self, model: Any, key: str) -> Any:
        key = next((own for own, label in _LABELS.items() if label == key), key)
        if key in NETWORK:
            value = model.network_stats[key]
            return int(value) if NETWORK[key][1] == 0 else value
        if key in _FIT:
            return model.fit_measures[key]
        return len(model.model.units) if key == "n_units" else self._general.stat(model, key)

    def supported_stats(self, model: Any) -> set[str]:
        return {*_LABELS, *self._general.supported_stats(model)}

    def default_stat_keys(self, model: Any) -> list[str]:
        # By their labels, since maketables asks only the first model for those.
        return ["N", *(_LABELS[key] for key in ("n_links", "mean_degree", "spectral_radius"))]

    def stat_labels(self, model: Any) -> dict[str, str]:
        return _LABELS
