"""Give the names in our frames their headings and decimal places."""

from collections.abc import Collection, Hashable

from netpanel.output.tables.document import Math, Name
from netpanel.output.tables.latex_text import escape
from netpanel.panel.arrays import LAMBDA, RHO_GLOBAL, RHO_NAMES

_RHO = "\N{GREEK SMALL LETTER RHO}"
PARAMETERS: dict[Hashable, Math] = {
    RHO_NAMES[0]: Math(r"$\rho_1$ (reinforcing)", RHO_NAMES[0], f"{_RHO}₁ (reinforcing)"),
    RHO_NAMES[1]: Math(r"$\rho_2$ (displacement)", RHO_NAMES[1], f"{_RHO}₂ (displacement)"),
    RHO_GLOBAL: Math(r"$\rho_G$ (global)", RHO_GLOBAL, f"{_RHO} (global)"),
    LAMBDA: Math(r"$\lambda_W$ (errors)", LAMBDA, "\N{GREEK SMALL LETTER LAMDA} (errors)"),
}


def _r2(words: str) -> Math:
    return Math(words.format("$R^2$"), words.format("R2"), words.format("R²"))


# Each name's heading, and its decimal places where they are not the table's.
NETWORK: dict[str, tuple[str | Math, int | None]] = {
    "n_links": ("Links", 0),
    "density_pct": ("Density (%)", 2),
    "spectral_radius": ("Spectral radius", 3),
    "mean_degree": ("Average degree", 2),
    "median_degree": ("Median degree", 1),
    "max_degree": ("Maximum degree", 0),
    "p95_degree": ("95th percentile degree", 1),
    "positive_pct": ("Positive links (%)", 2),
    "negative_pct": ("Negative links (%)", 2),
}
_WORDS: dict[Hashable, tuple[str | Math, int | None]] = {
    **NETWORK,  # type: ignore[dict-item]
    "coef": ("Coef.", None),
    "std_err": ("Std. err.", None),
    "pvalue": ("p-value", 3),
    "pval": ("p-value", 3),
    "qvalue": ("q-value", 3),
    "statistic": ("Statistic", 2),
    "stat": ("Statistic", 2),
    "wald": ("Wald statistic", 2),
    "threshold": ("Threshold", 2),
    "nobs": ("Observations", 0),
    "f_stat": ("F", 2),
    "sw_f_stat": ("Conditional F", 2),
    "effective_f": ("Effective F", 2),
    "median_f": ("Median F", 1),
    "strong_pct": ("Strong in (% of units)", 0),
    "partial_r2": (_r2("Partial {}"), 3),
    "indirect_positive": ("Positive", None),
    "indirect_negative": ("Negative", None),
    "in_degree": ("In", 0),
    "in_reinforcing": ("In (+)", 0),
    "in_displacement": ("In (-)", 0),
    "out_degree": ("Out", 0),
    "out_reinforcing": ("Out (+)", 0),
    "out_displacement": ("Out (-)", 0),
    "sargan": ("Sargan", 2),
    "sargan_pvalue": ("p-value", 3),
    "resid_autocorr": ("Autocorr.", 3),
    "first": ("First unit", None),
    "second": ("Second unit", None),
    "partial_corr": ("Partial correlation", None),
    "size": ("Link size", 2),
    "planted": ("Links planted", 0),
    "tpr": ("Share found", 2),
    "false_links": ("False links", 1),
    "fdr": ("Share false", 2),
    "rmse": ("RMSE", None),
    "mae": ("MAE", None),
    "relative_rmse": ("Relative RMSE", 3),
    "mean_links": ("Links", 1),
    "influence_positive": ("Positive", None),
    "influence_negative": ("Negative", None),
    "exposure_positive": ("Positive", None),
    "exposure_negative": ("Negative", None),
    "expected": ("Expected by chance", 1),
    "median_linked": ("Median distance, linked", None),
    "median_unlinked": ("Unlinked", None),
    "rhi": ("RHI", 3),
    "share_within": ("Share within a group", 3),
    "share_expected": ("By chance", 3),
    "pval_permutation": ("Permutation p-value", 3),
    "null": ("Null hypothesis", None),
    "start": ("From", None),
    "end": ("To", None),
    "connectedness": ("Connected (%)", 1),
    "frequency": ("Frequency", 2),
    "shared_links": ("Shared links", 0),
    "turnover": ("Turnover", 2),
    "lower": ("Lower bound", None),
    "upper": ("Upper bound", None),
    "rank": ("Rank", 0),
    "rank_lower": ("Best rank", 0),
    "rank_upper": ("Worst rank", 0),
    "n_units": ("Units", 0),
    "n_obs": ("Observations", 0),
    "cohorts": ("Effects by cohort", None),
    "spatial_weights": ("Known W", None),
    "j_stat": ("Hansen's J", 3),
    "j_pvalue": ("J p-value", 3),
    "held_out_rmse": ("Held-out RMSE", None),
    "loglik": ("Log-likelihood", 2),
    "aic": ("AIC", 2),
    "bic": ("BIC", 2),
    "r2": (_r2("{}"), 3),
    "r2_within": (_r2("Within {}"), 3),
    "r2_within_no_links": (_r2("Within {}, no links"), 3),
    "r2_within_solved": (_r2("Within {}, solved"), 3),
    "rmse_no_links": ("RMSE, no links", None),
    "rmse_solved": ("RMSE, solved", None),
}


def parameter(name: Hashable, spatial: Collection[Hashable] = ()) -> Name:
    """Return a parameter's name. On paper the rhos are Greek, those in ``spatial`` too."""
    if name in spatial:
        which = str(name).removeprefix("rho_")
        return Name(name, Math(rf"$\rho_W$ ({escape(which)})", str(name), f"{_RHO} ({which})"))
    return Name(name, PARAMETERS.get(name))


def heading(column: Hashable) -> Name:
    if column in _WORDS:
        return Name(column, _WORDS[column][0])
    text = str(column)
    if text.startswith("W."):
        return heading("std_err") if text.endswith("_std_err") else Name(column)
    return Name(column, text[:1].upper() + text[1:].replace("_", " "))


def digits_of(column: Hashable) -> int | None:
    return _WORDS.get(column, ("", None))[1]
