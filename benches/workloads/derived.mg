// The closure again, as derived facts: it would also follow the removal of a link.
Agent(Name=closure,
  Rules(
    Rule(Name=direct,
      Condition(Edge(Name=link, $a, $b)),
      Action(Derive(Edge(Name=reach, vS=$a, vE=$b)))),
    Rule(Name=onward,
      Condition(Edge(Name=reach, $a, $b), Edge(Name=link, $b, $c)),
      Action(Derive(Edge(Name=reach, vS=$a, vE=$c)))),
    Rule(Name=report,
      Condition($n = Count(Edge(Name=reach))),
      Action(Print(pairs, $n)))))
