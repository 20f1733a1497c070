// What the fixtures beside this file were written from, with `metarete run format-1.mg --store …`.
// Their notes come from serving a file `once.mg`, and one request with an Idempotency-Key.
Vertex(Name=7, big=9223372036854775807, text="a\u{0}b", list=[1.0, [x], true])
Metaedge(Name=route, vS=7, vE=owner, Key=2, Vertex(Name=stop, k=1))
Metagraph(Name=attic, $old = Vertex(k=2), Edge(owner, $old))
Vertex(Name=owner, owns=$old)

Agent(Name=watch,
  Rule(Name=say, Condition(Vertex(k=$k)), Action(Print(k, $k))),
  Rule(Name=see, Condition($v = Vertex(k=_)), Action(Derive(Set($v, seen=true)))))
Agent(Name=sleeper, Rule(Name=say, Condition(Vertex(k=$k)), Action(Print(asleep, $k))))
Agent(Name=gated, StartCondition(Vertex(Name=go)), Rule(Name=r, Action(Print(through))))
Agent(Name=broken, Rule(Name=r, Action(Print(Eval(1 / 0)))))
Metavertex(Name=cellar, wine)

Do(Set(watch, Priority=1), Save(attic), Save(cellar))
Do(Stop(sleeper), Save(sleeper))
Do(Condition($i = Each(range(0, 300))), Add(Vertex(filler=$i)))
