"""Networks that users give, in every form."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from libpysal.graph import Graph
from libpysal.weights import W

from netpanel import DataError, edge_list
from tests.helpers import as_published, model_of, pairs, quiet_fit

PAIRS = [("USA", "CAN"), ("DEU", "FRA"), ("USA", "FRA")]
SOURCES = {"FRA": ["USA", "DEU"], "USA": [], "CAN": ["USA"], "DEU": []}
SQUARE = pd.DataFrame(
    [[0.5, 0, -0.2, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]],
    index=["FRA", "USA", "CAN", "DEU"],
    columns=["USA", "CAN", "DEU", "FRA"],
)
FORMS = {
    "pairs": lambda: PAIRS,
    "edge list": lambda: pd.DataFrame(PAIRS, columns=["source", "target"]).iloc[:, ::-1],
    "square": lambda: SQUARE,
    "networkx": lambda: nx.DiGraph(PAIRS),
    "libpysal W": lambda: W(SOURCES, silence_warnings=True),
    "libpysal Graph": lambda: Graph.from_dicts(SOURCES),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_matched_by_label(oecd, form):
    network = FORMS[form]()
    assert pairs(as_published(oecd, links=network)) == set(PAIRS)
    assert pairs(quiet_fit(oecd, required=network, candidates=[])) == set(PAIRS)
    assert oecd.select("bolmt", candidates=network).support.equals(
        oecd.select("bolmt", candidates=PAIRS).support
    )


def test_a_selection_serves_as_candidates_and_as_required(oecd):
    first = oecd.select("ocmt")
    assert not (oecd.select("bolmt", candidates=first).support & ~first.support).any(axis=None)
    assert not (first.support & ~oecd.select("bolmt", required=first).support).any(axis=None)


def test_an_undirected_edge_goes_both_ways(oecd):
    assert pairs(as_published(oecd, links=nx.Graph(PAIRS[:1]))) == {("USA", "CAN"), ("CAN", "USA")}


@pytest.mark.parametrize("option", ["links", "candidates", "required"])
@pytest.mark.parametrize(
    ("network", "message"),
    [
        ([("USA", "Can")], "lacks: 'Can'. Did you mean 'CAN'"),
        (SQUARE.rename(index={"DEU": "GER"}), "lacks: 'GER'"),
        (pd.DataFrame(np.zeros((25, 25))), "never by position"),
        (np.zeros((25, 25)), "without labels"),
        (SQUARE.replace(0, np.nan), "missing entries"),
        ("USA", "cannot be read as a network"),
        (("USA", "CAN"), "cannot be read as a network"),
    ],
)
def test_unknown_labels_and_forms_are_refused(oecd, option, network, message):
    with pytest.raises(DataError, match=message):
        as_published(oecd, **{option: network})


def test_a_unit_cannot_be_its_own_source(oecd):
    with pytest.raises(DataError, match="'USA' to itself"):
        as_published(oecd, links=[("USA", "USA")])


def test_given_links_obey_the_cap(data):
    model = model_of(data[data["period"] < 20])
    with pytest.raises(DataError, match="periods"):
        as_published(model, links=[(source, 0) for source in range(1, 10)])


def test_a_weight_of_zero_is_no_link(oecd, oecd_fit):
    import networkx

    edges = oecd_fit.adjacency.stack().reset_index()
    named = edges.rename(columns={0: "weight"})
    graph = networkx.from_pandas_edgelist(named, edge_attr=True, create_using=networkx.DiGraph)
    for network in (edges, named, graph):
        assert as_published(oecd, links=network).adjacency.equals(oecd_fit.adjacency)


def test_a_lazy_polars_frame_is_a_network():
    edges = pl.DataFrame({"source": ["a"], "target": ["b"]})
    pd.testing.assert_frame_equal(edge_list(edges.lazy()), edge_list(edges))
