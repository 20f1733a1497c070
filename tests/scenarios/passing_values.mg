// Sums pass through 0 several times while `level` settles. The copies of that 0 go round in a cycle, and must not stay.
Metavertex(Name=n5, n0, Metavertex(Name=n6, n1, n2))
Vertex(Name=n0, base=1)
Vertex(Name=n1, base=2)
Edge(Name=near, n6, n1)
Edge(Name=near, n6, n3)
Edge(Name=near, vS=n5, vE=n0)
Edge(Name=near, n0, n4)
Edge(Name=near, n5, n6)

Agent(Name=layers,
  Rule(
    Condition($u = Vertex(level=$_l), Edge(Name=near, $u, $v)),
    Action(Derive(Set($v, level=1)))),
  Rule(
    Condition($v = Metavertex(Vertex(base=$_b)), $s = Sum($z, Edge(Name=near, $v, $w), $w = Vertex(base=$z))),
    Action(Derive(Vertex(Name=$v, level=$s)))),
  Rule(
    Condition($v = Metavertex(Vertex(base=$_b)), Not(Vertex(Name=$v, base=_))),
    Action(Derive(Edge(Name=copy, $v, n4)))),
  Rule(
    Condition($u = Vertex(level=$l), Edge(Name=near, $u, $v)),
    Action(Derive(Set($v, echo=$l)))),
  Rule(
    Condition($v = Metavertex(Vertex(base=$_b))),
    Action(Derive(Edge(Name=other, $v, n2)))),
  Rule(
    Condition(
      $u = Vertex(base=$_b),
      Edge(Name=near, $u, $v),
      $s = Sum($z, Edge(Name=near, $v, $w), $w = Vertex(level=$z))),
    Action(Derive(Set($v, total=$s)))),
  Rule(
    Condition($u = Vertex(total=$t), Edge(Name=copy, $u, $v)),
    Action(Derive(Set($v, total=$t)))))

Scenario(Name="a value that came from outside a cycle is not taken for one that lowers itself",
  Expect(Vertex(Name=n4, total=1), Vertex(Name=n5, total=1), Vertex(Name=n6, total=1)))

Agent(Name=mutual,
  Rule(
    Condition($v = Vertex(offer=$k)),
    Action(Derive(Set($v, k=$k)))),
  Rule(
    Condition($u = Vertex(k=$_k), Edge(Name=rival, $u, $v)),
    Action(Derive(Set($v, k=1)))))

Scenario(Name="two facts may lower each other", MaxFirings=2000,
  Do(Add(Vertex(Name=p, offer=2), Vertex(Name=q, offer=3), Edge(Name=rival, p, q))),
  Expect(Vertex(Name=p, k=1), Vertex(Name=q, k=1)),
  Do(Unset(p, offer), Unset(q, offer)),
  Expect(Not(Vertex(k=_))))
