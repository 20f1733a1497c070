// What SAVE and LOAD carry along, and what is left behind.
Metavertex(Name=shelf, first,
  Metavertex(Name=box, $loose = Vertex(k=1), Vertex(Name=inner, k=2), Edge(Name=tie, left, right)),
  last)
Metavertex(Name=crate, Vertex(Name=far, points=$loose))
Vertex(Name=owner, owns=$loose, team=red)
Edge(Name=road, vS=inner, vE=far)
Edge(Name=path, vS=owner, vE=inner)

Agent(Name=watch,
  Rule(Name=keys,
    OrderBy($k),
    Condition(Vertex(k=$k)),
    Action(Print(k, $k))),
  Rule(Name=roads,
    Condition(Edge(Name=road, $a, $b)),
    Action(Print(road, $a, $b))),
  Rule(Name=archive,
    Condition($v = Vertex(done=true)),
    Action(Print(saving, $v), Save($v))),
  Rule(Name=teams,
    Condition($v = Vertex(team=$t)),
    Action(Derive(Metavertex(Name=$t, $v)))))

Metagraph(Name=office,
  Vertex(Name=memo, note=1),
  Agent(Name=clerk,
    Rule(Name=read,
      Condition($v = Vertex(note=_)),
      Action(Derive(Set($v, read=true)))),
    Rule(Name=say, Priority=-1,
      Condition($v = Vertex(note=0)),
      Action(Print(note, $v)))))

Scenario(Name="members come back in their place, and handles with their element",
  Printed("k 1", "k 2", "road inner far"),
  Do(Save(box)),
  Expect(Not(Vertex(owns=_)), Not(Edge(Name=tie)), Vertex(Name=left)),
  Do(Include(shelf, newest)),
  Do(Load(box)),
  Do(Condition(Metavertex(Name=shelf, $m)), Print($m)),
  Printed(first, box, last, newest),
  Expect(
    Vertex(Name=owner, owns=$x),
    Vertex(Name=far, points=$x),
    Metavertex(Name=box, $x = Vertex(k=1), Edge(Name=tie))))

Scenario(Name="an edge, and a fired match, wait for both ends",
  Do(Save(box)),
  Do(Save(crate)),
  Do(Load(box)),
  Expect(Not(Edge(Name=road))),
  Do(Load(crate)),
  Expect(Edge(Name=road, inner, far), Vertex(Name=far, points=_)),
  Do(Save(crate)),
  Do(Save(box)),
  Do(Load(crate)),
  Expect(Not(Vertex(points=_))),
  Do(Load(box)),
  Expect(Edge(Name=road), Vertex(Name=far, points=_)),
  Printed("k 1", "k 2", "road inner far"))

Scenario(Name="a member can be loaded alone, and its container finds it again",
  Do(Save(shelf)),
  Do(Load(inner)),
  Expect(State(box, S), Edge(Name=path), Not(Metavertex(inner))),
  Do(Load(shelf)),
  Expect(In(shelf, Vertex(Name=inner))))

Scenario(Name="an edge in S goes with its end in D",
  Do(Save(box)),
  Do(Remove(owner)),
  Do(Add(Vertex(Name=owner))),
  Do(Load(box)),
  Expect(Not(Edge(Name=path)), Not(Vertex(owns=_))))

Scenario(Name="an edge that is written again while it is in S stays one edge",
  Do(Save(box)),
  Do(Add(Edge(Name=tie, left, right, new=true))),
  Do(Load(box)),
  Expect($n = Count(Edge(Name=tie)), Test($n == 1), Metavertex(Name=box, Edge(new=true))))

Scenario(Name="a rule that saves what it matched does not do so again on a load",
  Printed("k 1", "k 2", "road inner far"),
  Do(Set(last, done=true)),
  Do(Load(last)),
  Printed("saving last"),
  Expect(State(last, D)))

Scenario(Name="a failed transaction saves and loads nothing",
  Refused(Do(Save(box), Set(nobody, k=1))),
  Expect(State(box, D), Vertex(owns=_)),
  Do(Save(box)),
  Refused(Do(Load(box), Set(nobody, k=1))),
  Expect(State(inner, S)),
  Do(Load(box), Save(box), Load(box)),
  Expect(Edge(Name=path)),
  Printed("k 1", "k 2", "road inner far"))

Scenario(Name="State ranges over S, and rules follow it",
  Do(Add(Agent(Name=spy, Rule(Name=r, OrderBy($n), Condition(State($n, S)), Action(Print(stored, $n)))))),
  Do(Save(crate)),
  Expect($all = Collect($n, State($n, S)), Test($all == ["crate", "far"]), Not(Element(Name=far))),
  Do(Load(crate)),
  Expect(Not(State(_, S))),
  Printed("k 1", "k 2", "road inner far", "stored crate", "stored far"))

Scenario(Name="nothing is derived about what is in S",
  Do(Save(red)),
  Expect(Not(Element(Name=red)), State(watch, A), Vertex(Name=owner)),
  Do(Add(Vertex(Name=other, team=red))),
  Do(Load(red)),
  Expect(Metavertex(Name=red, owner, other)))

Scenario(Name="an active metagraph is saved once its agent has stopped, and both remember",
  Do(Set(memo, note=0)),
  Refused(Do(Save(office))),
  Refused(Do(Load(clerk))),
  Do(Stop(clerk), Save(office)),
  Expect(State(clerk, S)),
  Refused(Do(Stop(clerk))),
  Do(Load(office), Start(clerk)),
  Expect(Vertex(Name=memo, read=true)),
  Do(Add(Vertex(Name=outside, note=0))),
  Printed("k 1", "k 2", "road inner far", "note memo"))

Scenario(Name="a stopped agent remembers what is in S when it starts",
  Do(Stop(watch)),
  Do(Save(box)),
  Do(Start(watch)),
  Do(Load(box)),
  Do(Save(box)),
  Do(Stop(watch), Save(watch)),
  Do(Load(box)),
  Do(Load(watch)),
  Do(Start(watch)),
  Printed("k 1", "k 2", "road inner far"))

Scenario(Name="a name in S is taken by every route",
  Do(Save(box)),
  Refused(Do(Add(Edge(inner, owner)))),
  Refused(Do(Include(shelf, inner))),
  Refused(Do(Remove(inner))),
  Refused(Do(Add(Agent(Name=inner)))),
  Refused(Do(Load(nobody))),
  Refused(Do(Save(road))))

Scenario(Name="a load that would close a cycle fails",
  Do(Include(crate, box), Include(box, left), Add(Metavertex(Name=keeper, left))),
  Do(Save(box)),
  Do(Include(left, crate)),
  Refused(Do(Load(box))),
  Do(Exclude(left, crate), Load(box)))
