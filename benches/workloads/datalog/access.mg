// Who may read what, through nested groups and folders, unless banned.
Agent(Name=access,
  Rule(
    Condition(Edge(Name=member, $u, $g)),
    Action(Derive(Edge(Name=belongs, vS=$u, vE=$g)))),
  Rule(
    Condition(Edge(Name=belongs, $u, $g), Edge(Name=subgroup, $g, $h)),
    Action(Derive(Edge(Name=belongs, vS=$u, vE=$h)))),
  Rule(
    Condition(Edge(Name=grant, $g, $f)),
    Action(Derive(Edge(Name=covers, vS=$g, vE=$f)))),
  Rule(
    Condition(Edge(Name=covers, $g, $f), Edge(Name=holds, $f, $d)),
    Action(Derive(Edge(Name=covers, vS=$g, vE=$d)))),
  Rule(
    Condition(Edge(Name=belongs, $u, $g), Edge(Name=covers, $g, $d), Not(Edge(Name=ban, $u, $g))),
    Action(Derive(Edge(Name=out, vS=$u, vE=$d)))))
