"""An asymmetric W as other programs write it, and the lines that messages give to mend one."""

import io
import json
import re
import warnings

import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netpanel
from netpanel import DataError, DataWarning, NetPanelError
from tests.helpers import model_of
from tests.spatial import lopsided, spatial_panel

N = 8
RAW = lopsided(N, 3)
MATRIX = (RAW / RAW.sum(axis=1, keepdims=True)).round(6)
IDS = [3, 1, 8, 5, 2, 7, 4, 6]
SQUARE = pd.DataFrame(MATRIX, IDS, IDS)
EDGES = netpanel.edge_list(SQUARE, rows="target")
DATA = spatial_panel(0.4 * MATRIX, 30).assign(unit=lambda d: np.array(IDS)[d["unit"]])
TRIPLES = "".join(f"{t} {s} {w}\n" for s, t, w in EDGES.itertuples(index=False))
GAL = "".join(f"{i} 3\n{' '.join(map(str, row.index[row > 0]))}\n" for i, row in SQUARE.iterrows())
STATA = f"{N}\n" + SQUARE.to_csv(sep=" ", header=False)


def read(weights, data=DATA):
    model = model_of(data, spatial_weights=weights)
    return pd.DataFrame(model._panel.weights[0].matrix.toarray(), model.units, model.units)


def assert_read(weights, expected=SQUARE, data=DATA):
    found = read(weights, data)
    np.testing.assert_allclose(found, expected.loc[found.index, found.columns], atol=1e-6)


def by_libpysal(folder, name, text, form=None):
    (folder / name).write_text(text)
    file = libpysal.io.open(str(folder / name), "r", form)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it has no shapefile to take the order from
        weights = file.read()
    file.close()
    return weights


def pysal():
    return libpysal.weights.full2W(MATRIX, ids=IDS)


def graph():
    return nx.from_pandas_edgelist(EDGES, edge_attr=True, create_using=nx.DiGraph)


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


FORMS = {
    "spdep write.sn2dat": lambda p: by_libpysal(p, "w.dat", TRIPLES),
    "spdep listw2mat, write.csv": lambda p: csv(SQUARE.to_csv(), index_col=0),
    "spdep listw2sn": lambda p: csv(TRIPLES, sep=" ", names=["target", "source", "weights"]),
    "libpysal W": lambda p: pysal(),
    "libpysal Graph": lambda p: libpysal.graph.Graph.from_W(pysal()),
    "libpysal adjlist": lambda p: pysal().to_adjlist(drop_islands=True),
    "networkx": lambda p: graph(),
    "networkx GraphML": lambda p: nx.parse_graphml("".join(nx.generate_graphml(graph()))),
    "networkx GML": lambda p: nx.parse_gml("\n".join(nx.generate_gml(graph()))),
    "networkx edgelist": lambda p: nx.to_pandas_edgelist(graph()),
    "node-link": lambda p: json.loads(json.dumps(nx.node_link_data(graph(), edges="links"))),
    "dict of pairs": lambda p: EDGES.set_index(["source", "target"])["weight"].to_dict(),
    "dict of columns": lambda p: EDGES.to_dict("list"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_arrives_the_right_way_round(form, tmp_path):
    assert_read(FORMS[form](tmp_path))


def test_a_gwt_file_does_too_with_a_word_on_its_distances(tmp_path):
    with pytest.warns(DataWarning, match="writes distances"):
        assert_read(by_libpysal(tmp_path, "w.gwt", f"0 {N} map id\n{TRIPLES}"))


@pytest.mark.parametrize("header", [f"0 {N} map id\n", f"{N}\n"], ids=["GeoDa", "write.nb.gal"])
def test_a_gal_file_of_nearest_neighbours_does_too(header, tmp_path):
    assert_read(by_libpysal(tmp_path, "w.gal", header + GAL), 1.0 * (SQUARE > 0))


def said(weights, data=DATA):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((NetPanelError, DataWarning)) as caught:
            read(weights, data)
    return str(caught.value)


def follow(pattern, weights, data=DATA, **names):
    """Run the line that the message gives."""
    line = re.search(pattern, said(weights, data))[1]
    return eval(line, {"netpanel": netpanel, "W": weights, "data": data, **names})


@pytest.mark.parametrize(
    "weights",
    [
        csv(STATA, sep=" ", skiprows=1, header=None, index_col=0),
        csv(SQUARE.set_axis([f"V{k + 1}" for k in range(N)], axis=1).to_csv(), index_col=0),
        csv(SQUARE.set_axis(range(1, N + 1)).to_csv(), index_col=0),
    ],
    ids=["spmatrix export", "R without column names", "R without row names"],
)
def test_numbers_that_a_file_got_for_names_are_no_labels(weights):
    names = {"W": weights.copy()}
    exec(re.search(r"say so with (W\.\w+ = W\.\w+)\.", said(weights))[1], names)
    assert_read(names["W"])


@pytest.mark.parametrize(
    "weights",
    [
        libpysal.graph.Graph.from_W(pysal()).to_networkx(),
        nx.to_pandas_adjacency(graph()),
        nx.DiGraph(list(graph().reverse().edges)),
    ],
    ids=["to_networkx", "to_pandas_adjacency", "nearest neighbours"],
)
def test_a_transposed_w_is_pointed_out(weights):
    turned = read(follow(r"any W, give (.*)\.$", weights))
    assert ((turned > 0) == (SQUARE > 0).loc[turned.index, turned.columns]).all(axis=None)


OTHER = netpanel.edge_list(SQUARE.set_axis(IDS[::-1]).set_axis(IDS[::-1], axis=1), rows="target")
BY_YEAR = pd.concat([EDGES.assign(year=2000), OTHER.assign(year=2001)])


@pytest.mark.parametrize(
    "weights",
    [
        BY_YEAR,
        BY_YEAR.set_index(["year", "source", "target"]),
        BY_YEAR.assign(year=pd.to_datetime(BY_YEAR["year"].astype(str))),
    ],
)
def test_a_w_that_changes_is_refused_with_lines_that_work(weights):
    assert_read(follow(r"one period, give (.*?)\. For", weights))
    assert_read(follow(r"average, give (.*)\.$", weights), (read(EDGES) + read(OTHER)) / 2)


def test_other_forms_of_it_are_refused_too():
    stacked = pd.concat(dict.fromkeys(range(30), SQUARE))
    assert_read(follow(r"average, give (.*)\.$", stacked))
    assert_read(follow(r"over time, give (.*?)\. For", stacked))
    assert_read(follow(r"over time, give (.*?), with", [SQUARE] * 30, periods=range(30)))


@pytest.mark.parametrize("weights", [SQUARE, EDGES, pysal(), graph(), SQUARE.rename(str)])
def test_a_subset_of_the_units_gets_one_line(weights):
    part = DATA[DATA["unit"] != 5]
    assert_read(follow(r"subset .*?: (netpanel.*?\))\. ", weights, part), data=part)


NAMES = dict(zip(IDS, [f"New {c}" for c in "ABCDEFGH"], strict=True))


@pytest.mark.parametrize(
    ("units", "labels", "words"),
    [
        (NAMES.get, lambda k: NAMES[k].upper(), "by case"),
        (NAMES.get, lambda k: NAMES[k].replace(" ", "."), "'.' for ' '"),
        (NAMES.get, lambda k: NAMES[k].replace("New A", "néw-a"), "Did you mean 'New A'"),
        (lambda k: 100 + k, lambda k: f"X{100 + k}", "start with 'X'"),
        (lambda k: f"US-{2 * k}", lambda k: 2 * k, "lack the units' 'US-'"),
        (lambda k: f"{2 * k:03}", lambda k: str(2 * k), "leading zeros"),
        (lambda k: 10 * k, IDS.index, "look like positions"),
    ],
)
def test_unknown_labels_are_explained_with_a_line_that_works(units, labels, words):
    data, weights = (
        DATA.assign(unit=DATA["unit"].map(units)),
        SQUARE.rename(index=labels, columns=labels),
    )
    assert words in said(weights, data)
    mended = follow(r"ive (netpanel.*)\.$", weights, data, ids=list(map(units, IDS)))
    assert_read(mended, SQUARE.rename(index=units, columns=units), data)


def with_attribute(**attributes):
    network = graph()
    nx.set_edge_attributes(network, dict.fromkeys(network.edges, attributes))
    return network


def without_one_weight():
    network = graph()
    del next(iter(network.edges(data=True)))[2]["weight"]
    return network


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (EDGES[["source", "target"]].assign(trade="8,000"), "If 'trade' holds .* thousands="),
        (EDGES.assign(distance=EDGES.index), "'distance' is not used"),
        (EDGES.assign(type="road"), "'type' is not used"),
        (with_attribute(trade=3), "'trade' is not used"),
        (nx.node_link_data(with_attribute(trade=3), edges="links"), "'trade' is not used"),
        (without_one_weight(), "none for 1 edge"),
        (pd.concat([EDGES, EDGES[:1]]), "more than once"),
        (nx.MultiDiGraph([*graph().edges(data=True)] * 2), "more than once"),
        (pd.concat([EDGES, EDGES[:1].assign(weight=0)]), "different weights"),
        (pd.concat([EDGES.assign(year=y) for y in (2000, 2001)]), "same weights for each 'year'"),
        (csv(TRIPLES, sep=" ", names=["from", "to", "weights"]), "listw2sn"),
        ({unit: [] for unit in IDS}, "which way"),
    ],
)
def test_nothing_is_passed_over_in_silence(weights, words):
    assert re.search(words, said(weights))


def test_links_that_we_gave_go_back_in_silence(fit):
    for links in (fit.links, fit.to_networkx()):
        assert fit.model.fit(links=links).adjacency.equals(fit.adjacency)
    with pytest.warns(DataWarning, match="'note' is not used"):
        fit.model.fit(links=fit.links.assign(note="checked"))


def test_a_kernel_with_its_diagonal_is_refused():
    with pytest.raises(DataError, match="set the diagonal to zero"):
        read(SQUARE + np.eye(N))


def test_edge_list_names_what_it_cannot_use():
    with pytest.warns(DataWarning, match="nothing for 80"):
        netpanel.edge_list(SQUARE, units=[1, 2, 80])
    assert netpanel.edge_list(SQUARE, labels=pd.Series(NAMES))["source"].isin(NAMES.values()).all()
    for network, options, words in (
        (MATRIX, {"labels": IDS}, "which way"),
        (MATRIX, {"labels": set(IDS), "rows": "target"}, "as a list"),
        (EDGES, {"rows": "source"}, "for a matrix"),
        (SQUARE, {"labels": str.upper}, "fails on a label"),
    ):
        with pytest.raises(netpanel.OptionError, match=words):
            netpanel.edge_list(network, **options)
