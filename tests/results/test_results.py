import pytest

import netpanel
from tests.helpers import as_published, assert_numbers, model_of, numbers_of, quiet_fit

FRAMES = "params bse adjacency reinforcing links paths unit_params diagnostics degrees resid"


def test_results_cannot_be_changed(data):
    results = quiet_fit(model_of(data))
    before = numbers_of(results)
    for name in FRAMES.split():
        with pytest.raises(AttributeError, match="cannot be changed"):
            setattr(results, name, None)
        frame = getattr(results, name)
        frame.iloc[0] = frame.iloc[-1]
    data["x1"] = 0.0
    assert_numbers(results, before)


def test_hypotheses_may_be_a_dict_or_spelled_as_in_the_formula(data):
    results = as_published(model_of(data, "y ~ x1 + lag(x2,2)"), links=[])
    assert results.wald_test({"x1": 2}).stat == results.wald_test("x1 = 2").stat
    assert results.t_test("lag(x2,2) = 0").stat == pytest.approx(results.tvalues["lag(x2, 2)"])
    with pytest.raises(netpanel.OptionError, match="Cannot read"):
        results.t_test("")


def test_a_bandwidth_beyond_the_sample_is_refused(fit):
    with pytest.raises(netpanel.OptionError, match="from 0 to 48"):
        fit.with_covariance("hac", 1000)


def test_stability_refuses_subsamples_too_short_to_test_a_link(data):
    with pytest.raises(netpanel.DataError, match="keeps 8 of the 11 periods"):
        quiet_fit(model_of(data.query("period < 11"))).stability(2)
