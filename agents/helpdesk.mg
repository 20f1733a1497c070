// Tickets go to the least busy desk that has the skill, the most urgent first. A desk holds its open tickets.
Metavertex(Name=hardware_desk, capacity=1, skills=[printers, laptops])
Metavertex(Name=general_desk, capacity=2, skills=[printers, accounts])

Vertex(Name=t1, needs=printers, urgency=1)
Vertex(Name=t2, needs=laptops, urgency=5)
Vertex(Name=t3, needs=laptops, urgency=2)

Agent(Name=helpdesk,
  Rules(
    Rule(Name=close,
      Condition($desk = Metavertex($ticket = Vertex(solved=true))),
      Action(Remove($ticket), Print($desk, closed, $ticket))),
    Rule(Name=assign,
      OrderBy(Desc($urgency), $load, $ticket, $desk),
      Condition(
        $ticket = Vertex(needs=$skill, urgency=$urgency),
        Not(Metavertex($ticket)),
        $desk = Metavertex(capacity=$capacity, skills=$skills),
        $skill = Each($skills),
        $load = Count($desk = Metavertex(Vertex())),
        Test($load < $capacity)),
      Action(Include($desk, $ticket), Print($desk, takes, $ticket)))))

Scenario(Name="the most urgent goes first, and a full desk takes no more",
  Printed("hardware_desk takes t2", "general_desk takes t1"),
  Expect(Not(Metavertex(t3))))

Scenario(Name="closing a ticket makes room for one that waits",
  Printed("hardware_desk takes t2", "general_desk takes t1"),
  Do(Set(t2, solved=true)),
  Printed("hardware_desk closed t2", "hardware_desk takes t3"))
