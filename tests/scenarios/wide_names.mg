// Times in microseconds make names that are too wide for a word, and that a float holds exactly.
Metavertex(Name=1700000000000000, day=true, Metavertex(Name=1700000000000002, Vertex(Name=1700000000000004, level=7)))
Edge(Name=1700000000000006, 1700000000000004, gauge)
Vertex(Name=gauge, since=1700000000000000.0)

Agent(Name=clock, WorkMetagraph=1700000000000000,
  Rule(Name=next,
    Condition($v = Vertex(level=_)),
    Action(Derive(Set($v, next=Eval(to_string($v + 1)), rest=Eval(to_string($v % 7)))))))

Agent(Name=tracker,
  Rule(Name=inside,
    Condition(Vertex(since=$day), In($day, $v = Vertex(level=_))),
    Action(Derive(Set($v, recent=true)))),
  Rule(Name=around,
    Condition($day = Vertex(day=true), In($day, $v = Vertex(level=_))),
    Action(Derive(Set($v, on=Eval(to_string($day)))))))

Scenario(Name="a wide name is an integer in expressions",
  Expect(Vertex(next="1700000000000005", rest="3", on="1700000000000000")),
  Expect(Edge(Name=$label, $from, gauge), Test(to_string($label - $from) == "2")))

Scenario(Name="a float that equals a name stays a float, and finds its node",
  Expect(Vertex(Name=gauge, since=$s), Test(to_string($s) == to_string(1700000000000000.0)), Vertex(Name=$s, day=true)),
  Expect(Vertex(Name=1700000000000004, recent=true)),
  Do(Add(Vertex(Name=Eval(1700000000000000.0 + 8), level=1)), Include(Eval(1700000000000000.0), 1700000000000008)),
  Expect(Vertex(next="1700000000000009", recent=true)),
  Do(Exclude(1700000000000000, 1700000000000002), Remove(1700000000000006)),
  Expect(Not(Vertex(Name=1700000000000004, recent=_)), Not(Edge())))

Scenario(Name="a wide name comes back from storage as it went",
  Do(Save(1700000000000002)),
  Expect(State(1700000000000002, S), State($n, S), Test(to_string($n) == "1700000000000004")),
  Do(Load(Eval(1700000000000000.0 + 2))),
  Expect(Vertex(next="1700000000000005", recent=true)))

Agent(Name=churner,
  Rule(Name=churn,
    Condition($c = Vertex(left=$n), Test($n > 0)),
    Action(Set($c, left=Eval($n - 1), text=Eval("x" + to_string($n))))),
  Rule(Name=finish,
    Condition($c = Vertex(left=0)),
    Action(Include($c, 1800000000000000.0))))

Scenario(Name="a name that a rule spells as a float outlasts the freeing of unused values",
  Do(Add(Vertex(Name=counter, left=100000))),
  Expect(Metavertex(Name=counter, Vertex(Name=1800000000000000))))
