"""Check the limits on size before anything large is allocated."""

from netpanel.exceptions import DataError, FormulaError
from netpanel.inputs.formula.operators import MAX_TERMS

# Instruments may number at most T - 4: with T of them, 2SLS is least squares.
SPARE_PERIODS = 4
FEWEST_PERIODS = 24  # at which the default gives each unit its own regression
MAX_UNITS = 50_000
MAX_ADAPTIVE = 10_000  # units among which the adaptive method selects
MAX_PERIODS = 100_000
MAX_COLUMNS = MAX_TERMS
MAX_LEVELS = 1_000_000  # listed in C(), whether or not they occur
MAX_CELLS = 50_000_000
# A time grid may be this many times longer than the number of periods that have data.
MAX_SPARSITY = 10


def check_columns(total: int, term: str, own: int) -> None:
    """Refuse a formula that makes too many columns, ``own`` of them from its widest term."""
    if total > MAX_COLUMNS:
        raise FormulaError(
            f"The formula makes about {total:,} columns ({own:,} from {term}), and the limit is "
            f"{MAX_COLUMNS}. Each unit has its own regression and intercept, so use smaller terms, "
            "and no dummies for units or rows. For period effects, pass time_effects=True."
        )


def check_size(n_units: int, n_periods: int, n_columns: int = 1) -> None:
    """Refuse a panel whose arrays would not fit in an ordinary machine's memory."""
    if n_units > MAX_UNITS:
        raise DataError(
            f"The panel has {n_units:,} units, and the limit is {MAX_UNITS:,}. Check that the "
            "entity column names units and not rows, or split the panel."
        )
    cells = n_units * n_periods * n_columns
    if cells > MAX_CELLS:
        raise DataError(
            f"{n_units:,} units x {n_periods:,} periods x {n_columns:,} columns make {cells:,} "
            f"values, and the limit is {MAX_CELLS:,}. Use fewer terms, units or periods."
        )
