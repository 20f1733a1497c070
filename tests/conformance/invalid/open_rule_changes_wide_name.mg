// error on line 3: an open rule changes what it matched by name
Agent(Name=a, Rule(Name=r, Mode=open, Condition(Vertex(Name=1700000000000000, k=1)),
  Action(Set(1700000000000000, k=2))))
