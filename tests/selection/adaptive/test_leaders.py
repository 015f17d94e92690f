"""A market that leads the others, against a shock that reaches them late."""

import numpy as np
import pytest

from tests.helpers import as_published
from tests.leading import leading_markets, model_for

pytestmark = pytest.mark.filterwarnings("ignore::netpanel.DataWarning")


def selected(data, *args):
    return model_for(data, *args).select("adaptive").support.to_numpy()


@pytest.mark.parametrize(
    ("shape", "model"),
    [
        ({}, ()),
        ({"lead": -0.3}, ()),
        ({"shock": 0}, ()),
        ({"shock": 0.3}, ()),
        ({"size": 6}, ()),
        ({"signs": True}, ()),
        ({"reached": 0.5}, ()),
        ({"first": 2}, ()),
        ({"first": 2, "split": True}, ()),
        ({"holes": 0.1}, ()),
        ({"lag": 2}, ([1, 2],)),
        ({"slope": 0.3}, (1, True)),
    ],
)
def test_a_leaders_links_are_found(shape, model):
    true, data = leading_markets(0, **{"lead": 0.3} | shape)
    found = selected(data, *model)
    assert found[true != 0].mean() >= 0.8
    assert found[true == 0].sum() <= 2


@pytest.mark.parametrize(
    ("shape", "model"),
    [
        ({"late": 0.4}, ()),
        ({"late": 0.8, "length": 2000}, ()),
        ({"late": 0.8, "felt": 0.4}, ()),
        ({"late": 0.8, "felt": 0}, ()),
        ({"late": 0.8, "felt": 0, "first": 4}, ()),
        ({"late": 0.8, "felt": 0, "persistence": 0.6}, ()),
        ({"late": 0.8, "felt": 0, "slope": 1}, (1, True)),
        ({"shock": 1.5, "persistence": 0.8, "unequal": 0.7}, ()),
    ],
)
def test_a_late_or_lasting_shock_makes_no_leader(shape, model):
    assert selected(leading_markets(0, **shape)[1], *model).sum() <= 2


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("persistence", [0, 0.6])
def test_the_common_shocks_leave_a_leader_its_coefficients(persistence, given):
    model = model_for(leading_markets(1, 10, 4000, lead=0.3, persistence=persistence)[1])
    options = {"links": [(0, unit) for unit in range(1, 10)]} if given else {}
    links = as_published(model, "adaptive", **options).links.query("source == 0")
    assert len(links) == 9
    assert links["coef"].mean() == pytest.approx(0.3, abs=0.035)


def test_a_leaders_net_connectedness_is_near_the_truth():
    true, data = leading_markets(0, length=3000, lead=0.3)
    covariance = 0.64 + np.eye(15)
    shares = covariance**2 + (true @ covariance) ** 2
    net = 100 * ((shares / shares.sum(axis=1, keepdims=True))[:, 0].sum() - 1)
    table = as_published(model_for(data), "adaptive").connectedness().table
    assert table["net"].iloc[0] == pytest.approx(net, abs=6)


def test_leaders_do_not_depend_on_the_units_signs_scales_or_order():
    data, rng = leading_markets(2, lead=0.3, first=2, split=True)[1], np.random.default_rng(0)
    order, factors = rng.permutation(15), rng.choice([-30.0, 0.1], 15)
    other = data.assign(y=data["y"] * factors[data["unit"]], unit=order[data["unit"]])
    assert (selected(other)[np.ix_(order, order)] == selected(data)).all()
