// Transitive closure of a sparse random graph.
Agent(Name=reach,
  Rule(
    Condition(Edge(Name=link, $a, $b)),
    Action(Derive(Edge(Name=out, vS=$a, vE=$b)))),
  Rule(
    Condition(Edge(Name=out, $a, $b), Edge(Name=link, $b, $c)),
    Action(Derive(Edge(Name=out, vS=$a, vE=$c)))))
