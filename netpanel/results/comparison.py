"""Several fits side by side."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from netpanel._messages import listing
from netpanel.estimation.inference import Inference
from netpanel.exceptions import OptionError
from netpanel.results import notes
from netpanel.results.fitted import Fitted
from netpanel.results.overview import COVARIANCES, factors_text
from netpanel.tables import layouts
from netpanel.tables.document import Cell, Document, Name, Number, Row, Section
from netpanel.tables.style import Style
from netpanel.tables.summary import Summary


def compare(fits: Mapping[Hashable, Fitted] | Sequence[Fitted], **options: Any) -> Summary:
    """Set fits side by side, in the layout of the paper's application table.

    Parameters
    ----------
    fits : dict or list of Results
        A dict's keys head the columns; a list is numbered. The regressors may differ.
    **options
        :class:`Summary` lists them.
    """
    if isinstance(fits, list | tuple):
        fits = {f"({k})": fit for k, fit in enumerate(fits, 1)}
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Inference) for f in fits.values())
    ):
        raise OptionError(
            "compare() takes netpanel results, as in compare({'A': first, 'B': second})."
        )
    every = list(fits.values())
    facts: list[tuple[Cell, ...]] = [
        (Name("n_units", "Units"), *(Number(len(fit.model.units), 0) for fit in every)),
        (Name("n_obs", "Observations"), *(Number(fit.nobs, 0) for fit in every)),
    ]
    # Settings get a row only where the columns differ in them.
    if len({fit.model.endog_names for fit in every}) > 1:
        facts.append((Name("outcome", "Outcome"), *(Name(fit.model.endog_names) for fit in every)))
    if any(fit.model._options.factors for fit in every):
        facts.append((Name("factors", "Factors"), *map(factors_text, every)))
    kinds = list(dict.fromkeys(COVARIANCES[fit.cov_type] for fit in every))
    if len(kinds) > 1:
        facts.append((Name("covariance", "Covariance"), *(fit.cov_type.upper() for fit in every)))
    below = (
        Section(
            tuple(map(Row, layouts.network_rows([fit.network_stats for fit in every]))),
            "Network diagnostics",
        ),
        Section(tuple(map(Row, facts))),
    )
    remarks = [
        f"Standard errors ({' or '.join(kinds)}) in parentheses, given the links.",
        notes.RHO_NOTE,
    ]
    if doubtful := [name for name, fit in fits.items() if notes.reliability_note(fit._fit)]:
        remarks.append(
            "Serial correlation or shifting volatility may have let false links into "
            f"{listing(doubtful, 10, quote=False)}."
        )
    table = layouts.comparison_table({name: fit.tidy() for name, fit in fits.items()}, below)
    document = Document("Mean-group estimates and network diagnostics", (table,), tuple(remarks))
    return Summary(document, Style().updated(options))
