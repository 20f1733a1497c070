"""networkx, rdflib and jsonschema against the debug binary. `.ci/run` installs them."""

import json
import pathlib
import subprocess
import tempfile
import unittest

import jsonschema
import networkx
import rdflib
from rdflib.compare import isomorphic

ROOT = pathlib.Path(__file__).resolve().parent.parent
RICH = """Metagraph(Name=g, Metavertex(Name=m, Vertex(Name=a, k=1), b),
  Metavertex(Name=n, a, Vertex(tags=[1, x, 5min], cost=2.50dec)),
  $e = Metaedge(Name=route, vS=a, vE=n, c), Edge(a, b, w=0.5), Edge(vS=c, vE=$e), Agent(Name=watch))"""
TURTLE = """@prefix : <http://example.test/> . @prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
:a a :T; :n 1, 2.50, 3e0, true; :label "x"@en, "y"; :at "2020"^^:year; :knows [ :knows _:z ], _:z; :list (1 (2)) .
_:z :w 1.5e0 . [] a rdf:Statement; rdf:subject :a; rdf:predicate :n; rdf:object 1 ."""


def metarete(*arguments, text=None):
    command = [ROOT / "target" / "debug" / "metarete", *arguments]
    return subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True).stdout


def convert(text, source, target):
    return metarete("convert", "-", "-", "--from", source, "--to", target, text=text)


class OtherTools(unittest.TestCase):
    def test_networkx_graphs_come_back_with_their_values(self):
        multi = networkx.MultiDiGraph([("a", "b", {"w": 1.5}), ("a", "b", {"w": 2.5}), ("b", "b", {"ok": True})])
        for graph in networkx.karate_club_graph(), networkx.les_miserables_graph(), multi:
            with tempfile.TemporaryDirectory() as folder:
                networkx.write_graphml(graph, path := f"{folder}/g.graphml")
                counts = metarete("run", path, "--query", "$v = Count(Vertex()), $e = Count(Edge())", "--format=jsonl")
                self.assertEqual(json.loads(counts), {"v": len(graph), "e": graph.size()})
                written, back = (
                    networkx.read_graphml(path),
                    networkx.parse_graphml(metarete("convert", path, "-", "--to=graphml")),
                )
            for _, _, data in [*back.edges(data=True), *((0, *node) for node in back.nodes(data=True))]:
                data.pop("metarete", None)
            self.assertEqual(dict(back.nodes(data=True)), dict(written.nodes(data=True)))
            self.assertCountEqual(back.edges(data=True), written.edges(data=True))

    def test_networkx_reads_a_metagraph_and_writes_it_back_whole(self):
        graph = networkx.parse_graphml(convert(RICH, "mg", "graphml"))
        self.assertEqual((len(graph), graph.size(), graph.nodes["a"]["k"]), (9, 2, 1))
        back = convert("\n".join(networkx.generate_graphml(graph)), "graphml", "mg")
        self.assertEqual(back, convert(RICH, "mg", "mg"))

    def test_rdf_is_the_same_graph_after_the_notation(self):
        for name, syntax in ("turtle", "turtle"), ("ntriples", "nt"):
            back = rdflib.Graph().parse(data=convert(convert(TURTLE, "turtle", "mg"), "mg", name), format=syntax)
            self.assertTrue(isomorphic(back, rdflib.Graph().parse(data=TURTLE)))

    def test_rdflib_reads_a_metagraph_and_writes_it_back_whole(self):
        again = rdflib.Graph().parse(data=convert(RICH, "mg", "turtle")).serialize()
        query = "--query", "$c = Element(Name=$name, Vertex(Name=$member)), Edge(a, b, w=$w), Agent(Name=$agent)"
        answers = [
            metarete("run", "-", f"--from={kind}", *query, text=text)
            for kind, text in [("turtle", again), ("mg", RICH)]
        ]
        rows = [sorted(line.split()[1:] for line in answer.splitlines()) for answer in answers]
        self.assertEqual((rows[0], len(rows[0])), (rows[1], 7))

    def test_a_document_fits_the_published_schema(self):
        schema = json.loads((ROOT / "docs" / "document.schema.json").read_text())
        document = json.loads(convert(RICH, "mg", "json"))
        jsonschema.validate(document, schema)
        document["elements"][0]["kind"] = "Edge"
        self.assertRaises(jsonschema.ValidationError, jsonschema.validate, document, schema)


if __name__ == "__main__":
    unittest.main()
