// Distances by road from the depot. It has only `Derive` rules, so `metarete process` can run it on many machines.
Agent(Name=routes,
  Rules(
    Rule(Name=start,
      Condition(Vertex(Name=depot)),
      Action(Derive(Set(depot, km=0)))),
    Rule(Name=onward,
      Condition($here = Vertex(km=$km), Edge($here, $there, km=$length)),
      Action(Derive(Set($there, km=Eval($km + $length))))),
    Rule(Name=remote,
      Condition($most = Max($km, Vertex(km=$km)), $place = Vertex(km=$most)),
      Action(Derive(Set($place, farthest=true))))))

Scenario(Name="the farthest place follows the roads",
  Do(Add(Edge(depot, mill, km=4), Edge(mill, port, km=1), Edge(depot, port, km=9))),
  Expect(Vertex(Name=port, km=5, farthest=true)),
  Do(Add(Edge(depot, port, Key=2, km=1))),
  Expect(Vertex(Name=mill, km=2, farthest=true), Not(Vertex(Name=port, farthest=true))))
