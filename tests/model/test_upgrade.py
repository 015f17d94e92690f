"""Naming what the defaults now choose gives the numbers of version 0.4."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import as_published, at_means
from tests.stored.make_upgrade import numbers, small_case

STORED = Path(__file__).parents[1] / "stored" / "upgrade.json.gz"
EXPECTED = json.loads(gzip.decompress(STORED.read_bytes()))


@pytest.mark.filterwarnings("ignore::netpanel.NetPanelWarning")
@pytest.mark.parametrize("names", EXPECTED)
def test_the_numbers_are_those_of_that_release(names):
    model, how = small_case(names.split(" & "))
    fit = as_published(model, **how)
    ours = numbers(fit, units="stable", at=at_means(fit))
    for found, expected in zip(ours, EXPECTED[names], strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6)
