// Matches that `OnError(skip)` sets aside, and lets in again.
Agent(Name=aims,
  OnError(skip),
  Rule(
    Condition($x = Vertex(target=$t)),
    Action(Derive(Set($t, hit=true), Set($x, ok=true)))))

Agent(Name=nests,
  OnError(skip),
  Rule(
    Condition($x = Vertex(with=$t)),
    Action(Derive(Include($t, $x)))),
  Rule(
    Condition($x = Vertex(with=$t)),
    Action(Derive(Include($x, $t), Set($x, holds=true)))))

Vertex(Name=e, with=z)

Scenario(Name="a match waits for the node that it lacks",
  Do(Add(Vertex(Name=a, target=late))),
  Expect(Not(Vertex(ok=true))),
  Do(Add(Vertex(Name=late))),
  Expect(Vertex(Name=a, ok=true), Vertex(Name=late, hit=true)),
  Do(Remove(late)),
  Expect(Not(Vertex(ok=true))),
  Do(Add(Vertex(Name=late)), Save(late)),
  Expect(Vertex(Name=a, ok=true)))

Scenario(Name="a stored node is not missing",
  Do(Add(Vertex(Name=c), Vertex(Name=b, target=c), Vertex(target=nowhere))),
  Do(Save(c)),
  Do(Stop(aims)),
  Do(Start(aims)),
  Expect(Vertex(Name=b, ok=true)))

Scenario(Name="of two matches that would make a cycle, one stands", Expect(Metavertex(Name=e, holds=true, z)))

Scenario(Name="a refused removal sets nothing aside",
  Do(Add(Vertex(Name=c), Vertex(Name=b, target=c))),
  Do(Add(Quote(Agent(Name=guard, Rule(Condition(Vertex(bad=true)), Action(Refuse())))))),
  Refused(Do(Remove(c), Add(Vertex(bad=true)))),
  Expect(Vertex(Name=b, ok=true)))
