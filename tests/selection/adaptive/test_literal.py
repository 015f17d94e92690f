"""The package against the manual's steps, written out slowly."""

import numpy as np
import pytest

from tests import literal_adaptive
from tests.confounded import world
from tests.helpers import model_of, pairs


@pytest.mark.parametrize(("share", "seed"), [(0.5, 0), (1, 1), (0, 2), (0.5, 3)])
def test_the_links_and_scores_agree(share, seed):
    data = world("clean", seed, 12, 120, share, covariate_ar=0).data
    selection = model_of(data).select("adaptive")
    links, found = literal_adaptive.select(data)
    assert pairs(selection) == links
    evidence = selection.evidence
    scores = [
        found[i, j]["score"] for i, j in zip(evidence["target"], evidence["source"], strict=True)
    ]
    assert np.median(np.abs(evidence["statistic"] - scores)) < 0.1
