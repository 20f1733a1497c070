// Circular support by every route, and failures that are only on the way.
Agent(Name=logic,
  Rules(
    Rule(Name=by_or,
      Condition(Or($v = Vertex(source=true), And(Edge($u, $v), $u = Vertex(lit=true)))),
      Action(Derive(Set($v, lit=true)))),
    Rule(Name=flatten,
      Condition(In(all, $v = Vertex(leaf=true))),
      Action(Derive(Include(all, $v)))),
    Rule(Name=own_label,
      Condition($v = Vertex(site=true)),
      Action(Derive(Set($v, part=$v)))),
    Rule(Name=near_label,
      Condition($u = Vertex(part=$p), Edge(Name=road, $u, $v)),
      Action(Derive(Set($v, part=$p)))),
    Rule(Name=list_price,
      Condition($v = Vertex(list=$p)),
      Action(Derive(Set($v, price=$p)))),
    Rule(Name=cap,
      Condition($v = Vertex(price=$p, cap=$cap)),
      Action(Derive(Set($v, price=Eval(min($p, $cap)))))),
    Rule(Name=weigh,
      Condition($v = Vertex(grams=$g)),
      Action(Derive(Set($v, weight=$g)))),
    Rule(Name=share,
      Condition($box = Metavertex(budget=$budget), $total = Sum($w, In($box, Vertex(weight=$w)))),
      Action(Derive(Set($box, share=Eval($budget / $total))))),
    Rule(Name=tag,
      Condition($v = Vertex(tagged=true)),
      Action(Derive($tag = Vertex(type=tag), Edge(Name=on, vS=$tag, vE=$v)))),
    Rule(Name=announce,
      Condition(Edge(Name=on, $_tag, $v)),
      Action(Print(tagged, $v)))))

Agent(Name=pointer, Rule(Name=point, Condition(Vertex(points=$at)), Action(Derive(Set($at, pointed=true)))))
Agent(Name=nester, Rule(Name=nest, Condition($v = Vertex(wants=$inside)), Action(Derive(Include($v, $inside)))))
Agent(Name=bystander,
  Rule(Name=echo,
    Condition($v = Vertex(lies=true), $_i = Each(range(0, 9))),
    Action(Derive(Set($v, heard=true)))))
Agent(Name=liar,
  Rule(Name=lie,
    Condition($v = Vertex(liar=true), Not($v = Vertex(lies=true))),
    Action(Derive(Set($v, lies=true)))))

Scenario(Name="through Or",
  Do(Add(Vertex(Name=a, source=true), Edge(vS=a, vE=b), Edge(vS=b, vE=a))),
  Expect(Vertex(Name=b, lit=true)),
  Do(Unset(a, source)),
  Expect(Not(Vertex(lit=_))))

Scenario(Name="through containment",
  Do(Add(Metavertex(Name=all, Metavertex(Name=box, Vertex(Name=x, leaf=true))))),
  Expect(Metavertex(Name=all, x)),
  Do(Exclude(box, x)),
  Expect(Not(In(all, Vertex(Name=x)))))

Scenario(Name="a label does not outlive its source by going round",
  Do(
    Add(
      Vertex(Name=a, site=true),
      Vertex(Name=b, site=true),
      Vertex(Name=c, site=true),
      Edge(Name=road, a, b),
      Edge(Name=road, b, c))),
  Expect(Vertex(Name=c, part=a)),
  Do(Remove(a)),
  Expect(Vertex(Name=b, part=b), Vertex(Name=c, part=b)))

Scenario(Name="a rule may lower the value that it reads",
  Do(Add(Vertex(Name=v, list=10, cap=8))),
  Expect(Vertex(price=8)),
  Do(Set(v, cap=9)),
  Expect(Vertex(price=9)),
  Do(Set(v, list=5)),
  Expect(Vertex(price=5)),
  Do(Set(v, list=20)),
  Do(Unset(v, list)),
  Expect(Not(Vertex(price=_))))

Scenario(Name="a division by a sum that is not finished yet is no fault",
  Do(Add(Metavertex(budget=12, Vertex(grams=4)))),
  Expect(Metavertex(share=3)))

Scenario(Name="an agent does not repeat itself on the elements that it derives again",
  Do(Add(Vertex(Name=v, tagged=true))),
  Do(Stop(logic)),
  Do(Start(logic)),
  Printed("tagged v"))

Scenario(Name="a derived membership makes a metavertex only while it holds",
  Do(Add(Vertex(Name=v, wants=w))),
  Expect(Metavertex(Name=v, w)),
  Do(Unset(v, wants)),
  Expect(Vertex(Name=v), Not(Metavertex()), Not(Vertex(Name=w))))

Scenario(Name="a fact about nothing, and a derived cycle, are faults",
  Do(Add(Vertex(points=nowhere))),
  Faulted(pointer),
  Do(Add(Vertex(Name=a, wants=b), Vertex(Name=b, wants=a))),
  Faulted(nester),
  Expect(Not(Metavertex())))

Scenario(Name="the agent in the loop is faulted, not the busier one downstream", MaxFirings=500,
  Do(Add(Vertex(liar=true))),
  Faulted(liar),
  Expect(State(bystander, A)))

Scenario(Name="a deep removal does not follow a derived membership",
  Do(Add(Vertex(Name=v, wants=w), Vertex(Name=w))),
  Do(Remove(v, Deep=true)),
  Expect(Vertex(Name=w)))
