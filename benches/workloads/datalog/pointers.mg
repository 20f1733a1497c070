// Andersen's points-to analysis: most facts are found many times over.
Agent(Name=pointers,
  Rule(
    Condition(Edge(Name=address, $p, $x)),
    Action(Derive(Edge(Name=out, vS=$p, vE=$x)))),
  Rule(
    Condition(Edge(Name=copy, $p, $q), Edge(Name=out, $q, $x)),
    Action(Derive(Edge(Name=out, vS=$p, vE=$x)))),
  Rule(
    Condition(Edge(Name=load, $p, $q), Edge(Name=out, $q, $x), Edge(Name=out, $x, $y)),
    Action(Derive(Edge(Name=out, vS=$p, vE=$y)))),
  Rule(
    Condition(Edge(Name=store, $p, $q), Edge(Name=out, $p, $x), Edge(Name=out, $q, $y)),
    Action(Derive(Edge(Name=out, vS=$x, vE=$y)))))
