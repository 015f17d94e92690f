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
from tests.helpers import as_published, model_of
from tests.remedies import remedies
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


def node_links(network):
    """As ``nx.node_link_data`` has it, whose arguments differ by version."""
    links = [{**more, "source": a, "target": b} for a, b, more in network.edges(data=True)]
    nodes = [{"id": node} for node in network]
    return {"directed": True, "multigraph": False, "graph": {}, "nodes": nodes, "links": links}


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
    "node-link": lambda p: json.loads(json.dumps(node_links(graph()))),
    "dict of pairs": lambda p: EDGES.set_index(["source", "target"])["weight"].to_dict(),
    "dict of columns": lambda p: EDGES.to_dict("list"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_arrives_the_right_way_round(form, tmp_path):
    assert_read(FORMS[form](tmp_path))


def test_a_gwt_file_does_too_once_it_is_said_to_hold_weights(tmp_path):
    weights = by_libpysal(tmp_path, "w.gwt", f"0 {N} map id\n{TRIPLES}")
    assert_read(follow(r"are weights, give (.*)\.$", weights, libpysal=libpysal))


@pytest.mark.parametrize("header", [f"0 {N} map id\n", f"{N}\n"], ids=["GeoDa", "write.nb.gal"])
def test_a_gal_file_of_nearest_neighbours_does_too(header, tmp_path):
    assert_read(by_libpysal(tmp_path, "w.gal", header + GAL), 1.0 * (SQUARE > 0))


def said(weights, data=DATA):
    with pytest.raises(NetPanelError) as caught:
        read(weights, data)
    return str(caught.value)


def readings(weights, cause):
    return [read(given) for given in remedies(lambda: read(weights), cause, W=weights)]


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
def test_a_transposed_w_is_refused_with_a_line_for_each_way(weights):
    turned, kept = readings(weights, "transposed")
    assert ((turned > 0) == (SQUARE > 0).loc[turned.index, turned.columns]).all(axis=None)
    assert kept.equals(turned.T)


def test_a_matrix_whose_way_is_stated_is_taken_so():
    assert_read(netpanel.edge_list(SQUARE.T, rows="target"), SQUARE.T)
    assert_read(netpanel.edge_list(SQUARE.T, rows="source"))
    source, target = readings(SQUARE.rename_axis("origin"), "which way")[::-1]
    assert target.equals(read(SQUARE)) and source.equals(target.T)


@pytest.mark.parametrize("order", [sorted(IDS), IDS])
def test_borders_that_are_listed_once(order):
    pairs = [(order[k], order[k + 1]) for k in range(N - 1)]
    tree = read(pairs)
    assert tree.sum().sum() == N - 1
    both, kept = readings([*pairs, (order[0], order[-1])], "listed once")
    assert kept.sum().sum() == N and both.equals(kept + kept.T)


def test_rivers_that_join_are_not_taken_for_transposed():
    assert read([(unit, unit // 2) for unit in range(2, N + 1)]).loc[1].sum() == 2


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


PAIRS, ONES = EDGES[["source", "target"]], 1.0 * (SQUARE > 0)


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (PAIRS.assign(trade="8,000"), "'trade', which may hold .* thousands="),
        (nx.MultiDiGraph([*graph().edges(data=True)] * 2), "more than once"),
        (pd.concat([EDGES, EDGES[:1].assign(weight=0)]), "different weights"),
        ({unit: [] for unit in IDS}, "which way"),
    ],
)
def test_nothing_is_passed_over_in_silence(weights, words):
    assert re.search(words, said(weights))


@pytest.mark.parametrize(
    "weights",
    [
        EDGES.assign(distance=EDGES.index),
        EDGES.assign(type="road"),
        EDGES.assign(value=EDGES.index % 2),
        with_attribute(trade=3),
        node_links(with_attribute(trade=3)),
        pd.concat([EDGES.assign(year=y) for y in (2000, 2001)]),
    ],
)
def test_a_column_called_weight_holds_the_weights(weights):
    assert_read(weights)


@pytest.mark.parametrize(
    ("weights", "cause", "expected"),
    [
        (EDGES.rename(columns={"weight": "trade"}), "'trade'", [SQUARE, ONES]),
        (PAIRS.assign(coef=-EDGES["weight"], weight=1), "'coef'", [-SQUARE, ONES]),
        (pd.concat([EDGES, EDGES]), "more than once", [2 * SQUARE, SQUARE]),
        (pd.concat([PAIRS, PAIRS]).assign(note="a"), "more than once", [2 * ONES, ONES]),
        (pd.concat([EDGES, EDGES["weight"] * 2], axis=1), "several columns", [SQUARE]),
        (EDGES.set_axis([0, 1, 2], axis=1), "no source and target", [SQUARE]),
        (csv(TRIPLES, sep=" ", names=["from", "to", "weights"]), "listw2sn", [SQUARE]),
        (without_one_weight(), "none for 1 edge", [SQUARE.mask(EDGES["weight"][0] == SQUARE, 1)]),
    ],
)
def test_each_reading_of_a_list_has_its_line(weights, cause, expected):
    lines = remedies(lambda: read(weights), cause, W=weights)
    for given, matrix in zip(lines[: len(expected)], expected, strict=True):
        assert_read(given, matrix)


@pytest.mark.parametrize(
    "marks", [[1, 0, 1], [True, False, True], ["Yes", "No", "Yes"], [1, None, 1], [2.5, 0, 3]]
)
def test_a_column_that_may_say_which_pairs_are_links(fit, marks):
    pairs = pd.DataFrame({"source": [0, 1, 2], "target": [3, 4, 5], "border": marks})
    lines = remedies(lambda: as_published(fit.model, links=pairs), "'border'", W=pairs)
    assert [as_published(fit.model, links=k).links["source"].tolist() for k in lines] == [
        [0, 2],
        [0, 1, 2],
    ]


def test_the_stops_among_our_paths_are_no_links(fit):
    added, _ = remedies(
        lambda: as_published(fit.model, links=fit.paths), "'action' is 'stop'", W=fit.paths
    )
    assert (as_published(fit.model, links=added).adjacency != 0).equals(fit.adjacency != 0)


def test_a_pair_without_a_weight_may_be_a_link_or_none(fit):
    pairs = pd.DataFrame({"source": [0, 1], "target": [3, 4], "weight": [1, None]})
    lines = remedies(lambda: as_published(fit.model, links=pairs), "no weight for", W=pairs)
    assert [len(as_published(fit.model, links=k).links) for k in lines] == [1, 2]


def test_a_link_from_a_unit_that_is_set_aside(data):
    with pytest.warns(DataWarning, match="set aside"):
        model = model_of(data.assign(y=data["y"].mask(data["unit"] == 0, 1)))
    pairs = [(0, 1), (2, 3)]
    (rest,) = remedies(
        lambda: as_published(model, links=pairs), "0 .constant outcome", W=pairs, model=model
    )
    assert as_published(model, links=rest).links["source"].tolist() == [2]


def test_links_that_we_gave_go_back_in_silence(fit):
    assert not fit.evidence["selected"].all()
    twice = pd.concat([fit.links, fit.links])[["source", "target"]]
    expected = as_published(fit.model, links=fit.links).adjacency
    for links in (fit.to_networkx(), fit.evidence, twice.assign(note="checked")):
        assert as_published(fit.model, links=links).adjacency.equals(expected)
    assert (expected != 0).equals(fit.adjacency != 0)


MONTHS = pd.period_range("1999-05", periods=30, freq="M")


@pytest.mark.parametrize(
    "labels",
    [
        MONTHS,
        MONTHS.strftime("%b %Y"),
        [f"{month.year}m{month.month}" for month in MONTHS],
        MONTHS.strftime("%m%Y").astype(int),
        pd.period_range("1999Q1", periods=30, freq="Q").strftime("Q%q %Y"),
        [f"wave {k}" for k in range(30)],
    ],
)
def test_the_line_for_a_changing_w_orders_periods_by_time(labels):
    data = DATA.assign(period=pd.Series(labels).take(DATA["period"]).array)
    keys = pd.Series(labels).tolist()
    weights = {keys[17]: OTHER, keys[2]: EDGES}
    (given,) = remedies(lambda: read(weights, data), "No W is filled in", W=weights, data=data)
    places = model_of(data, spatial_weights=given)._panel.weights[0].schedule.places
    np.testing.assert_array_equal(places != places[0], np.arange(30) >= 17)


def test_no_line_is_given_for_periods_of_another_kind():
    assert "Label its periods" in said({2000: EDGES, 2005: OTHER})


def test_a_kernel_with_its_diagonal_is_refused():
    with pytest.raises(DataError, match="set the diagonal to zero"):
        read(SQUARE + np.eye(N))


def test_edge_list_names_what_it_cannot_use():
    with pytest.raises(DataError, match=r"nothing for 80.*units=set\(units\) - \{80\}"):
        netpanel.edge_list(SQUARE, units=[1, 2, 80])
    assert netpanel.edge_list(SQUARE, units={*IDS, 80} - {80}).equals(EDGES)
    assert netpanel.edge_list(SQUARE, labels=pd.Series(NAMES))["source"].isin(NAMES.values()).all()
    for network, options, words in (
        (MATRIX, {"labels": IDS}, "which way"),
        (MATRIX, {"labels": set(IDS), "rows": "target"}, "as a list"),
        (EDGES, {"rows": "source"}, "for a matrix"),
        (SQUARE, {"labels": str.upper}, "fails on a label"),
    ):
        with pytest.raises(netpanel.OptionError, match=words):
            netpanel.edge_list(network, **options)
