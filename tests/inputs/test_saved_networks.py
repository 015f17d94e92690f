"""Networks as programs and spreadsheets save them, and the matching of their labels."""

import io
from types import SimpleNamespace

import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from netpanel import DataError, OptionError, edge_list
from netpanel.inputs.matching import match_labels
from netpanel.inputs.networks.reader import read_links, read_weights
from tests.helpers import as_published, model_of

UNITS = [2, 10, 31]
PANEL = SimpleNamespace(units=pd.Index(UNITS), set_aside={})
MATRIX = np.array([[0, 0.5, -2], [0, 0, 0], [3, 0, 0]])
SQUARE = pd.DataFrame(MATRIX, UNITS, UNITS)
TRIPLES = [(10, 2, 0.5), (31, 2, -2.0), (2, 31, 3.0)]
ROWS = "10,2,0.5\n31,2,-2\n2,31,3\n2,10,0\n"
GRAPH = nx.DiGraph([(a, b, {"weight": w}) for a, b, w in TRIPLES])


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def pysal():
    neighbours, weights = {2: [10, 31], 10: [], 31: [2]}, {2: [0.5, -2], 10: [], 31: [3]}
    return libpysal.weights.W(neighbours, weights, silence_warnings=True)


FORMS = {
    "from, to": lambda: csv("from,to,weight\n" + ROWS),
    "padded headings": lambda: csv("FROM , To , Weight\n" + ROWS + ",,\n"),
    "ids": lambda: csv("source_id,target_id,value\n" + ROWS),
    "origin": lambda: csv("origin,destination,weight\n" + ROWS, dtype=str),
    "Gephi": lambda: csv("Source,Target,Weight\n" + ROWS).assign(Type="Directed", Id=range(4)),
    "indexed": lambda: csv("from,to,trade\n" + ROWS, index_col=[0, 1])["trade"],
    "records": lambda: csv("from,to,weight\n" + ROWS).to_dict("records"),
    "triples": lambda: TRIPLES,
    "dict of pairs": lambda: {(a, b): w for a, b, w in TRIPLES},
    "edge view": lambda: GRAPH.edges(data=True),
    "edges": lambda: GRAPH.edges,
    "columns": lambda: csv("from,to,weight\n" + ROWS).to_dict("list"),
    "typeset": lambda: [
        ("10\u00a0", 2, "\uff10\uff0e\uff15"),
        (31, 2, "\u22122"),
        (2, "\u200b31", "3"),
    ],
    "GraphML": lambda: nx.parse_graphml("".join(nx.generate_graphml(GRAPH))),
    "node-link": lambda: {
        "directed": True,
        "nodes": [],
        "links": csv("source,target,weight\n" + ROWS).to_dict("records"),
    },
    "W": pysal,
    "W.full": lambda: pysal().full(),
    "WSP": lambda: pysal().to_WSP(),
    "adjacency list": lambda: pysal().to_adjlist(drop_islands=True),
    "Graph.adjacency": lambda: libpysal.graph.Graph.from_W(pysal()).adjacency,
    "sheet": lambda: csv(SQUARE.to_csv(), index_col=0),
    "sheet without index_col": lambda: csv(SQUARE.to_csv() + ",,,\n"),
    "empty diagonal": lambda: SQUARE.mask(np.eye(3, dtype=bool)),
    "sources in rows": lambda: csv(SQUARE.T.rename_axis("Source").to_csv(), index_col=0),
    "dense and labels": lambda: (MATRIX[::-1, ::-1], UNITS[::-1]),
    "sparse and labels": lambda: (sparse.csr_array(MATRIX), ["2", "10", "31"]),
    "edge_list": lambda: edge_list(SQUARE, rows="target"),
    "edge_list turned": lambda: edge_list(sparse.csr_matrix(MATRIX.T), rows="source", labels=UNITS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_weights_and_links(form):
    network = FORMS[form]()
    np.testing.assert_array_equal(read_weights(network, PANEL, "w").toarray(), MATRIX)
    np.testing.assert_array_equal(read_links(network, PANEL, "links").toarray(), MATRIX != 0)


def test_gephis_undirected_edges_go_both_ways():
    edges = csv("Source,Target,Type\n2,10,Undirected\n2,31,Directed\n")
    assert read_links(edges, PANEL, "links").toarray().tolist() == [[0, 1, 0], [1, 0, 0], [1, 0, 0]]


def test_a_gal_file_matches_numbered_units(tmp_path):
    (tmp_path / "w.gal").write_text("3\n2 2\n10 31\n10 1\n2\n31 1\n2\n")
    file = libpysal.io.open(str(tmp_path / "w.gal"))
    links = read_links(file.read(), PANEL, "links")
    file.close()
    assert links.toarray().tolist() == [[0, 1, 1], [1, 0, 0], [1, 0, 0]]


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (sparse.csr_matrix(MATRIX), r"\(matrix, labels\)"),
        (MATRIX.tolist(), "without labels"),
        ((MATRIX, [2, 10]), "2 labels"),
        ((MATRIX, [2, 2, 10]), "repeats a label"),
        (csv(SQUARE.to_csv(index=False)), "W.index = W.columns"),
        (csv("a,b,c\n" + ROWS), "Name those two columns"),
        (csv("from;to\n2;10\n"), "sep=';'"),
        (csv("from,to\n2,10\n31,\n"), "lacks a source or a target in 1 row"),
        ({2: [10]}, "which way"),
        (nx.MultiDiGraph(GRAPH).edges(keys=True), "the graph itself"),
        (csv(SQUARE.to_csv(sep=";"), index_col=0), "sep=';'"),
        (SQUARE.map(lambda value: "#REF!" if value == 3 else value), "column 2 holds '#REF!'"),
        ("w.gal", "read it first"),
        ([(2, 10, 1), (2, 10, 2)], "different weights"),
        ([(2, 10, "0,5")], "no finite numbers"),
        (SQUARE.iloc[:2, :2], "lacks a row or a column for 31"),
    ],
)
def test_what_cannot_be_read_names_the_remedy(network, message):
    with pytest.raises(DataError, match=message):
        read_weights(network, PANEL, "w", needed=np.ones(len(PANEL.units), dtype=bool))


@pytest.mark.parametrize(
    ("reader", "network", "message"),
    [
        (read_weights, csv("from,to,trade\n" + ROWS), "'trade', which may hold its weights"),
        (read_links, csv("from,to,border\n" + ROWS), "in which 'border' is 0"),
        (read_links, csv("from,to,weight\n2,10,\n"), "no weight for"),
        (read_links, SQUARE.iloc[:0], "no entries"),
        (read_links, SQUARE.rename_axis(index="from", columns="to"), "which way it runs"),
    ],
)
def test_what_may_be_misread_is_refused(reader, network, message):
    with pytest.raises(DataError, match=message):
        reader(network, PANEL, "w")


def test_edge_list_needs_labels_and_a_direction():
    assert set(edge_list(SQUARE, rows="target").itertuples(index=False, name=None)) == set(TRIPLES)
    with pytest.raises(OptionError, match="labels="):
        edge_list(MATRIX, rows="target")
    with pytest.raises(OptionError, match="rows='columns'"):
        edge_list(SQUARE, rows="columns")


@given(st.lists(st.integers(0, 10**18), unique=True), st.sampled_from(["{}", " {:020d}", "{}.0"]))
def test_numbers_match_their_text_either_way(numbers, form):
    texts, places = [form.format(number) for number in numbers], list(range(len(numbers)))
    assert match_labels(texts, numbers).tolist() == match_labels(numbers, texts).tolist() == places


def test_labels_are_never_matched_by_a_guess():
    assert match_labels([1, "1", "001", "usa", "USA "], ["01", "1", "USA"]).tolist() == [
        -1,
        1,
        -1,
        -1,
        2,
    ]
    assert match_labels(["01", "001"], [1]).tolist() == [-1, -1]


@pytest.mark.parametrize("fitted_on_text", [False, True])
def test_predict_matches_numbers_and_text(data, fitted_on_text):
    data["unit"] *= 5
    frames = [data, data.astype({"unit": str, "period": str})][:: -1 if fitted_on_text else 1]
    results = as_published(model_of(frames[0]), links=[(5, 10), ("0", "45")])
    pd.testing.assert_series_equal(results.predict(frames[1]), results.predict())
