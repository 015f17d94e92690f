"""Turn a fit into a column of a stargazer table. Importing this needs stargazer."""

import html
from collections.abc import Iterable
from typing import Any

import numpy as np
from stargazer.label import Label

from netpanel.output.interop.terms import absent_terms
from netpanel.output.tables.latex_text import escape


class _Text(str, Label):
    """This name equals the plain one, and is escaped once for whichever format is rendered.

    So it shares a row with another model's term, and users order and rename it as they wrote it.
    """

    def __init__(self, text: str) -> None:
        Label.__init__(self, {None: text, "LaTeX": escape(text), "html": html.escape(text, False)})

    def __format__(self, spec: str) -> str:
        return format(Label.__repr__(self), spec)

    def __radd__(self, before: str) -> str:
        """stargazer puts the outcome into its HTML with a plus."""
        return before + format(self)


class _Rows(list[_Text]):
    """stargazer makes a row for each name listed, and fills the cells of those that are ``in``.

    The empty rows stay, since ``covariate_order`` refuses a name that has none.
    """

    def __init__(self, names: Iterable[str], filled: Iterable[str]) -> None:
        super().__init__(map(_Text, names))
        self.filled = set(filled)

    def __contains__(self, name: object) -> bool:
        return name in self.filled


def column(results: Any) -> dict[str, Any]:
    params, errors, bounds = results.params, results.bse, results.conf_int()
    estimated = params.notna() & ~params.index.isin(absent_terms(results.unit_params))
    absent = ("r2", "r2_adj", "pseudo_r2", "f_p_value", "degree_freedom", "degree_freedom_resid")
    return {
        **dict.fromkeys((*absent, "f_statistic", "resid_std_err")),
        "dependent_variable": _Text(results.model.endog_names),
        "nobs": results.nobs,
        "cov_names": _Rows(params.index, params.index[estimated]),
        "cov_values": params,
        "cov_std_err": errors,
        # stargazer gives NaN three stars, and None none.
        "p_values": {name: None if np.isnan(p) else p for name, p in results.pvalues.items()},
        "conf_int_low_values": bounds["lower"],
        "conf_int_high_values": bounds["upper"],
    }
