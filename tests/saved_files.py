"""Files as networkx, pandas, openpyxl and rdflib write them, against the debug binary. `.ci/run` installs those."""

import collections
import datetime
import json
import pathlib
import random
import subprocess
import tempfile
import unittest

import networkx
import openpyxl
import pandas
import rdflib
import xlwt
import yaml
from rdflib.compare import isomorphic

BINARY = pathlib.Path(__file__).resolve().parent.parent / "target" / "debug" / "metarete"
TURTLE = """@prefix : <http://example.test/> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
:Pump a owl:Class; :label "pump"@en, "Pumpe"@de; :note "a <b> & \\"c\\"\\n"; :n 7, 8; :ok true;
  :part [ :of _:z ], _:z; :list (1 :Pump); :made "2020-01-02"^^<http://www.w3.org/2001/XMLSchema#date> ."""


def convert(path, target, *flags):
    command = [BINARY, "convert", path, "-", "--to", target, *flags]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def elements(*arguments):
    command = [BINARY, "run", *arguments, "--to", "json"]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)["elements"]


def graph_of(found):
    """The nodes with their attributes, and the edges with theirs, counted."""
    names = {item["id"]: item["name"] for item in found if "from" not in item}
    nodes = {item["name"]: item.get("attributes", {}) for item in found if "from" not in item}
    edges = [(names[item["from"]], names[item["to"]], item) for item in found if "from" in item]
    return nodes, collections.Counter(edge(a, b, item["directed"], item.get("attributes", {})) for a, b, item in edges)


def edge(start, end, directed, data):
    return (start, end) if directed else frozenset([start, end]), json.dumps(data, sort_keys=True)


def edges_of(graph):
    return collections.Counter(edge(a, b, graph.is_directed(), data) for a, b, data in graph.edges(data=True))


def graphs():
    pick = random.Random(7)
    multi = networkx.MultiDiGraph()
    multi.add_nodes_from((f"né{at}", {"zip": f"0{at}", "on": at % 2 == 0}) for at in range(12))
    for _ in range(60):
        multi.add_edge(*pick.choices(list(multi), k=2), weight=pick.random(), note=pick.choice(["it's", "a b"]))
    weighted = networkx.gnm_random_graph(30, 80, seed=7, directed=True)
    networkx.set_edge_attributes(weighted, {ends: pick.random() for ends in weighted.edges}, "weight")
    karate = networkx.karate_club_graph()
    networkx.set_edge_attributes(karate, {(a, b): float(w) for a, b, w in karate.edges(data="weight")}, "weight")
    return multi, weighted, karate


class SavedFiles(unittest.TestCase):
    def setUp(self):
        self.folder = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))

    def test_every_writer_of_networkx_gives_its_graph(self):
        for graph in graphs():
            flags = [] if graph.is_directed() else ["--undirected"]
            for name, write in ("g.graphml.gz", networkx.write_graphml), ("g.gexf", networkx.write_gexf):
                write(graph, self.folder / name)
                nodes, edges = graph_of(
                    [without(item, "label", "networkx_key") for item in elements(self.folder / name)]
                )
                self.assertEqual((nodes, edges), (dict(graph.nodes(data=True)), edges_of(graph)), name)
            for links in "links", "edges":
                (path := self.folder / "g.json").write_text(json.dumps(networkx.node_link_data(graph, edges=links)))
                found = graph_of(elements(path, "--from", "node-link"))
                self.assertEqual(found, (dict(graph.nodes(data=True)), edges_of(graph)))
            networkx.write_edgelist(graph, path := self.folder / "g.edgelist.gz")
            self.assertEqual(graph_of(elements(path, *flags))[1], edges_of(graph))
            networkx.to_pandas_edgelist(graph).to_csv(path := self.folder / "g.csv", index=False)
            self.assertEqual(graph_of(elements(path, *flags))[1], edges_of(graph))
            networkx.write_weighted_edgelist(graph, path := self.folder / "g.txt")
            weights = [item["attributes"]["weight"] for item in elements(path) if "from" in item]
            self.assertEqual(weights, [weight for _, _, weight in graph.edges(data="weight")])

    def test_networkx_reads_our_node_link_json(self):
        for graph in graphs():
            networkx.write_graphml(graph, path := self.folder / "g.graphml")
            back = networkx.node_link_graph(json.loads(convert(path, "node-link")), edges="edges")
            self.assertEqual(dict(back.nodes(data=True)), dict(graph.nodes(data=True)))
            self.assertEqual(edges_of(back), edges_of(graph))

    def test_every_writer_of_pandas_gives_its_rows(self):
        frame = pandas.DataFrame(
            {
                "name": ["Zoë", "Bob", "Zoë", 'O\'Neil, "Al"'],
                "zip": ["01067", "10115", "04109", None],
                "n": [1, -2, 3, 2**40],
                "x": [0.1, None, 1e-9, 1234.5],
                "ok": [True, False, True, True],
                "note": ["two\nlines", "1+1", None, "x"],
            }
        )
        expected = [{key: own for key, own in row.items() if pandas.notna(own)} for row in frame.to_dict("records")]
        writers = {
            "t.csv": lambda path: frame.to_csv(path, index=False),
            "t.csv.gz": lambda path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-8-sig"),
            "t.txt": lambda path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
            "t.json": lambda path: frame.to_json(path, orient="records"),
            "t.jsonl": lambda path: frame.to_json(path, orient="records", lines=True),
            "nan.json": lambda path: path.write_text(json.dumps(frame.to_dict("records"))),
            "t.yaml": lambda path: path.write_text(yaml.safe_dump(frame.to_dict("records"))),
            "t.xlsx": lambda path: frame.to_excel(path, index=False, startrow=2, startcol=1),
            "t.ods": lambda path: frame.to_excel(path, index=False),
        }
        for name, write in writers.items():
            write(self.folder / name)
            self.assertEqual([item["attributes"] for item in elements(self.folder / name)], expected, name)

    def test_a_column_of_ids_with_a_gap_still_joins_its_rows(self):
        pandas.DataFrame({"id": [1, 2, 3], "parent": [None, 1, 2]}).to_csv(self.folder / "n.csv", index=False)
        pandas.DataFrame({"source": [1.0], "target": [3.0]}).to_csv(self.folder / "e.csv", index=False)
        found = elements(self.folder / "e.csv", self.folder / "n.csv")
        self.assertEqual(graph_of(found), ({1: {}, 2: {}, 3: {}}, {edge(1, 3, True, {}): 1}))
        self.assertEqual(sum("members" in item for item in found), 2)

    def test_a_workbook_has_its_dates_as_dates(self):
        row = {
            "name": "a",
            "day": datetime.date(2024, 2, 29),
            "at": datetime.datetime(2024, 2, 29, 13, 5, 7),
            "opens": datetime.time(9, 30),
            "lasts": datetime.timedelta(hours=26),
        }
        expected = {"day": "@2024-02-29", "at": "@2024-02-29T13:05:07Z", "opens": "9h30min", "lasts": "1d2h"}
        for epoch in openpyxl.utils.datetime.WINDOWS_EPOCH, openpyxl.utils.datetime.MAC_EPOCH:
            book = openpyxl.Workbook()
            book.epoch = epoch
            book.active.append(["Cover"])
            sheet = book.create_sheet("Data")
            sheet.append(list(row))
            sheet.append(list(row.values()))
            book.save(path := self.folder / "t.xlsx")
            [found] = elements(path, "--sheet", "Data")
            self.assertEqual({key: own["mg"] for key, own in found["attributes"].items()}, expected)
        pandas.DataFrame([row])[["name", "day", "at"]].to_excel(path := self.folder / "t.ods", index=False)
        self.assertEqual(elements(path)[0]["attributes"], {key: {"mg": expected[key]} for key in ["day", "at"]})

    def test_a_workbook_has_what_its_cells_show(self):
        frame = pandas.DataFrame({"group": ["a", "a", "b"], "part": ["x", "y", "x"], "n": [1, 2, 3]})
        for name in "t.xlsx", "t.ods":
            frame.set_index(["group", "part"]).to_excel(self.folder / name)
            self.assertEqual([item["attributes"] for item in elements(self.folder / name)], frame.to_dict("records"))
        book = openpyxl.Workbook()
        book.active.append(["born", "zip"])
        book.active.append([datetime.date(1850, 3, 1), 1067])
        book.active["B2"].number_format = "00000"
        book.save(path := self.folder / "t.xlsx")
        self.assertEqual(elements(path)[0]["attributes"], {"born": {"mg": "@1850-03-01"}, "zip": "01067"})

    def test_a_workbook_of_excel_97_reads_as_a_new_one_does(self):
        book = xlwt.Workbook()
        sheet = book.add_sheet("Data")
        for column, title in enumerate(["group", "part", "n", "share", "ok", "day"]):
            sheet.write(0, column, title)
        sheet.write_merge(1, 2, 0, 0, "Köln")
        for row, cells in enumerate([["007", 1, 0.5, True], ["x", 2, 1, False]], start=1):
            for column, cell in enumerate(cells, start=1):
                sheet.write(row, column, cell)
            sheet.write(row, 5, datetime.date(2024, 2, 27 + row), xlwt.easyxf(num_format_str="YYYY-MM-DD"))
        book.save(path := self.folder / "t.xls")
        expected = [
            {"group": "Köln", "part": "007", "n": 1, "share": 0.5, "ok": True, "day": {"mg": "@2024-02-28"}},
            {"group": "Köln", "part": "x", "n": 2, "share": 1.0, "ok": False, "day": {"mg": "@2024-02-29"}},
        ]
        self.assertEqual([item["attributes"] for item in elements(path)], expected)

    def test_every_writer_of_rdflib_gives_its_graph(self):
        graph = rdflib.Graph().parse(data=TURTLE, format="turtle")
        for name, syntax in {"t.rdf": "xml", "t.jsonld": "json-ld", "t.nt": "nt", "t.n3": "n3"}.items():
            graph.serialize(path := self.folder / name, format=syntax, encoding="utf-8")
            self.assertTrue(isomorphic(rdflib.Graph().parse(data=convert(path, "ntriples"), format="nt"), graph), name)

    def test_named_graphs_go_through_nquads(self):
        data = rdflib.Dataset()
        data.parse(
            data='<x:a> <x:p> "1" . <x:g> { <x:a> <x:p> <x:b>, "é"@fr } <x:h> { <x:a> <x:p> <x:b> }', format="trig"
        )
        for name, syntax in {"t.nq": "nquads", "t.jsonld": "json-ld"}.items():
            data.serialize(path := self.folder / name, format=syntax, encoding="utf-8")
            back = rdflib.Dataset()
            back.parse(data=convert(path, "nquads"), format="nquads")
            self.assertEqual(set(back.quads()), set(data.quads()), name)


def without(item, *keys):
    return item | {"attributes": {key: own for key, own in item.get("attributes", {}).items() if key not in keys}}


if __name__ == "__main__":
    unittest.main()
