// Editing definitions, and the states of agents.
Metavertex(Name=here, Vertex(Name=v, k=1))
Metavertex(Name=wider, v, Vertex(Name=w, k=2))
Agent(Name=a, WorkMetagraph=here,
  Rule(Name=first,
    Condition($x = Vertex(k=_)),
    Action(Print(first, $x))),
  Rule(Name=second,
    Condition($x = Vertex(k=$k), Test($k > 5)),
    Action(Print(second, $x))))
Agent(Name=on_demand, Active=false,
  Rule(Name=serve,
    Condition($r = Vertex(go=true)),
    Action(Set($r, go=false), Print(served), Stop())))
FunctionAgent(Name=forever, Action(Call(forever)))
FunctionAgent(Name=needy, Action(Print($input)))

Scenario(Name="a new work metagraph keeps the fired matches that still hold",
  Do(Set(a, work_metagraph=wider)),
  Printed("first v", "first w"))

Scenario(Name="a changed priority reorders the rules",
  Printed("first v"),
  Do(Condition($r = Quote(Rule(Name=second))), Set($r, priority=1)),
  Do(Include(here, Vertex(Name=big, k=9))),
  Printed("second big", "first big"))

Scenario(Name="an edit that is taken back is no change",
  Do(Condition($r = Quote(Rule(Name=first))), Set($r, Priority=1), Unset($r, Priority)),
  Printed("first v"))

Scenario(Name="a part of an expression is replaced, with a copy of another spliced in",
  Do(Condition(In(a, $test = Quote($left > 5))), Replace($test, Quote($left + $left > 1))),
  Printed("first v", "second v"))

Scenario(Name="a keyed argument is found whether it is a literal or not",
  Expect($kinds = Count(In(a, Quote(Vertex(k=_)))), Test($kinds == 2)),
  Expect(Quote(Rule(Name=$name, Condition(_, Test(_)), _)), Test($name == "second")))

Scenario(Name="definitions refuse what would break them",
  Refused(Do(Set(a, Name=b))),
  Refused(Do(Include(a, v))),
  Refused(Do(Add(Vertex(Name=a)))),
  Refused(Do(Include(a, Quote(Rule(Name=first))))),
  Refused(Do(Add(Quote(Agent(Name=v))))),
  Refused(Do(Condition($r = Quote(Rule(Name=first))), Include(here, $r))),
  Refused(Do(Condition(In(a, $t = Quote(_ > _))), Set($t, _head=nonsense))),
  Printed("first v"))

Scenario(Name="a removed agent is gone with its terms",
  Do(Remove(a, on_demand, forever, needy)),
  Expect(Not(Quote(_))),
  Do(Set(v, k=7)),
  Printed("first v"))

Scenario(Name="a match that the stopping firing ended is new when it comes back",
  Printed("first v"),
  Do(Add(Vertex(Name=r, go=true)), Start(on_demand)),
  Do(Set(r, go=true), Start(on_demand)),
  Printed(served, served))

Scenario(Name="an agent whose unnamed home is removed sees nothing",
  Printed("first v"),
  Do(Add(Metavertex(home=true, Agent(Name=lodger, Rule(Name=r, Condition(Vertex(k=$k)), Action(Print($k))))))),
  Do(Condition($home = Metavertex(home=true)), Remove($home)),
  Printed())

Scenario(Name="calls are bounded, and need what they use",
  Refused(Do(Call(forever))),
  Refused(Do(Call(needy))),
  Refused(Do(Call(a))),
  Do(Call(needy, Input=here)),
  Printed("first v", here))
