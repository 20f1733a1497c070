// Corners of matching that the conformance cases leave open.
Agent(Name=watcher,
  Rules(
    Rule(Name=spelled,
      Condition($v = Vertex(k=$k)),
      Action(Print(k, $v, $k))),
    Rule(Name=halved,
      Condition($v = Vertex(h=$h), Test($h / 2 > 0)),
      Action(Print(half, $v))),
    Rule(Name=last,
      Condition(Vertex(at=$i), Not(Vertex(at=Eval($i + 1)))),
      Action(Print(last, $i))),
    Rule(Name=first_spelling,
      Condition(Vertex(one=$x), Vertex(other=$x)),
      Action(Print(same, $x))),
    Rule(Name=labelled,
      Condition(In(route, $v = Vertex())),
      Action(Print(on_route, $v))),
    Rule(Name=around,
      OrderBy($c),
      Condition(In($c, Vertex(Name=needle))),
      Action(Print(around, $c)))))

Scenario(Name="an equal number in another spelling is stored, but is no new match",
  Do(Add(Vertex(Name=v, k=1))),
  Do(Set(v, k=1.0)),
  Printed("k v 1"),
  Do(Condition(Vertex(k=$k)), Print($k)),
  Printed("1.0"))

Scenario(Name="a new spelling can make a test true",
  Do(Add(Vertex(Name=v, h=1))),
  Printed(),
  Do(Set(v, h=1.0)),
  Printed("half v"))

Scenario(Name="a variable is spelled as at its first occurrence, whichever element came last",
  Do(Add(Vertex(one=1.0))),
  Do(Add(Vertex(other=1))),
  Do(Add(Vertex(other=2.0))),
  Do(Add(Vertex(one=2))),
  Printed("same 1.0", "same 2"))

Scenario(Name="a computed key under Not, also one that cannot be computed",
  Do(Add(Vertex(at=1), Vertex(Name=two, at=2))),
  Printed("last 2"),
  Do(Remove(two)),
  Printed("last 1"),
  Do(Add(Vertex(at=true))),
  Printed("last true"))

Scenario(Name="removed and written again in one transaction is the same element",
  Do(Add(Vertex(Name=v, k=1))),
  Do(Remove(v), Add(Vertex(Name=v, k=1))),
  Printed("k v 1"))

Scenario(Name="a refused transaction leaves no trace, though its ForEach saw it",
  Do(Add(Vertex(Name=v, k=1))),
  Printed("k v 1"),
  Refused(Do(Set(v, k=2), ForEach(Condition(Vertex(k=2)), Print(seen)), Set(nobody, k=1))),
  Printed())

Scenario(Name="a bare name as a scope is the node, else the one edge",
  Do(Add(Metaedge(Name=route, vS=a, vE=b, stop))),
  Printed("on_route stop"),
  Do(Add(Metavertex(Name=route, other))),
  Printed("on_route other"),
  Do(Remove(route)),
  Printed("on_route stop"))

Scenario(Name="In binds a container that nothing else does",
  Do(Add(Metavertex(Name=barn, Metavertex(Name=hay, needle)))),
  Printed("around barn", "around hay"),
  Do(Add(Metavertex(Name=farm, barn))),
  Printed("around farm"))

Scenario(Name="an element in very many containers",
  Do(Condition($i = Each(range(0, 40))), Add(Metavertex(Name=$i, hub))),
  Do(Add(Agent(Name=counter, Rule(Name=count, Condition($n = Count(Metavertex(hub))), Action(Print($n)))))),
  Do(Exclude(7, hub)),
  Do(Exclude(8, hub), Include(8, hub)),
  Do(Include(7, hub), Remove(9, 10)),
  Printed(40, 39, 38))

Scenario(Name="identity cannot be set, but an attribute of that name can",
  Do(Add(Vertex(Name=v), Edge(Name=e, v, v))),
  Refused(Do(Set(v, Name=w))),
  Refused(Do(Set(e, eo=true))),
  Refused(Do(Set(v, _head=x))),
  Do(Set(v, Attribute(name, w), eo=1)),
  Expect(Vertex(Name=v, Attribute(name, w), eo=1)))

Scenario(Name="a stored list holds no handles",
  Do(Add(Vertex(colour=red), Vertex(Name=v))),
  Refused(Do(Condition($all = Collect($x, $x = Vertex(colour=red))), Set(v, all=$all))))

Scenario(Name=functions,
  Do(
    Print(
      Eval(split("a,b", ",")),
      Eval("héllo"[1]),
      Eval([3, 1][-1]),
      Eval(to_upper("x")),
      Eval(range(5, 0, -2)),
      Eval(parse_int("7") + 1),
      Eval("b" in "abc"),
      Eval(!(4 in [4])),
      Eval(to_int(floor(2.5))),
      Eval(is_empty([1, 2])))),
  Printed("[a, b] é 1 X [5, 3, 1] 8 true false 2 false"),
  Refused(Do(Print(Eval(1 < "a")))),
  Refused(Do(Print(Eval([1][1])))),
  Refused(Do(Print(Eval(push([1], 2))))))
