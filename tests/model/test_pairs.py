"""Each pair of options is refused by the table, or recovers a known truth with its errors."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pytest

import netpanel
from netpanel._combinations import REFUSALS
from tests.helpers import as_published, model_of, simulated
from tests.options import NOISE, OPTIONS, SLOPES, case, joined

PAIRS = [pair for pair in itertools.combinations(OPTIONS, 2) if joined(*pair)]
# A pair that is refused and not listed here fails, and so does the reverse.
REFUSED = set(Path(__file__).with_name("refused_pairs.txt").read_text().splitlines())
# The README's command fits each option with one other, and the long run takes all pairs.
FITTED = [pair for pair in PAIRS if " + ".join(pair) not in REFUSED]
QUICK = {next(pair for pair in FITTED if "bootstrap" in pair)} | {
    own[k % len(own)]
    for k, name in enumerate(OPTIONS)
    if (own := [pair for pair in FITTED if name in pair and "bootstrap" not in pair])
}
REASONS = [
    refusal.reason.split("{}")[0] + "|" + refusal.reason.split("{}")[-1] for refusal in REFUSALS
]


def in_the_table(error):
    ends = (reason.split("|") for reason in REASONS)
    return any(str(error).startswith(start) and str(error).endswith(end) for start, end in ends)


@pytest.mark.parametrize(
    "pair",
    [pair if pair in QUICK else pytest.param(pair, marks=pytest.mark.long) for pair in PAIRS],
    ids=" + ".join,
)
def test_a_pair_of_options(pair):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", netpanel.NetPanelWarning)
        try:
            model, how, truth = case(joined(*pair))
            fits = as_published(model, **how), model.fit(**how)
        except netpanel.NetPanelError as error:
            assert in_the_table(error) or ("holes" in pair and "every period" in str(error))
            assert " + ".join(pair) in REFUSED
            return
    assert " + ".join(pair) not in REFUSED
    # The covariates are independent and of variance one, which gives their slopes' true error.
    spare = 1 - model._panel.own_width / 100 * (not how.get("pooled"))
    # Shrinkage allows for a spread of slopes that these lack, and so errs on the safe side.
    textbook = 1.25 if "shrinkage" in how else 1.2
    # The defaults' allowance for common shocks may cost a clean panel 30%.
    for fit, widest in zip(fits, (textbook, 1.3 * textbook), strict=True):
        for name, value in truth.items():
            assert fit.params[name] == pytest.approx(value, abs=max(4 * fit.bse[name], 0.02)), name
            assert fit.params[name] == pytest.approx(value, abs=0.12), name
        assert 0.85 < fit.bse[list(SLOPES)].mean() * np.sqrt(fit.nobs * spare) / NOISE < widest


def test_a_default_that_is_spelt_out_changes_nothing():
    model = model_of(simulated())
    assert model.fit("bolmt", pooled=True).params.equals(model.fit(pooled=True).params)


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ({"method": "bolmt", "fdr": 0.1}, {"method": "bolmt", "fdr": 0.05}),
        ({"method": "adaptive", "delta": 1}, {"method": "adaptive", "delta": 2}),
        ({"links": [], "p": 0.05}, {"links": [], "p": 0.01}),
        ({"reps": 199}, {"reps": 99}),
    ],
)
def test_an_idle_option_is_refused_at_any_value(usual, other):
    model = model_of(simulated())
    for options in (usual, other):
        with pytest.raises(netpanel.OptionError, match=r"no effect|ignored"):
            model.fit(**options)


def test_pooled_and_likelihood_fits_record_no_method():
    model, how, _ = case(joined("ml"), 10, 30)
    for fit in (model.fit(**how), model.fit(pooled=True, estimator="2sls")):
        assert fit._fitted.plan.method is None is fit.method
