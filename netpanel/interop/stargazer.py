"""Hand results to stargazer."""

from typing import Any

from netpanel._messages import import_extra


def teach_stargazer(results_class: type) -> None:
    import_extra("stargazer.stargazer", "stargazer")
    import_extra("stargazer.translators", "stargazer").register_class(results_class, _for_stargazer)


def _for_stargazer(results: Any) -> dict[str, Any]:
    bounds = results.conf_int()
    absent = ("r2", "r2_adj", "pseudo_r2", "f_p_value", "degree_freedom", "degree_freedom_resid")
    return {
        **dict.fromkeys((*absent, "f_statistic", "resid_std_err")),
        "dependent_variable": results.model.endog_names,
        "nobs": results.nobs,
        "cov_names": results.params.index.to_numpy(),
        "cov_values": results.params,
        "cov_std_err": results.bse,
        "p_values": results.pvalues,
        "conf_int_low_values": bounds["lower"],
        "conf_int_high_values": bounds["upper"],
    }
