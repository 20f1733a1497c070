Metagraph(Name=plant,
  Metavertex(Name=line1, Vertex(Name=s1, temp=71), Vertex(Name=s2, temp=96)),
  Metavertex(Name=line2, s1, Vertex(Name=s3, temp=64)))

Agent(Name=watch, WorkMetagraph=plant,
  Rules(
    Rule(Name=overheated,
      Condition($line = Metavertex(Vertex(temp=$t)), Test($t > 90)),
      Action(Derive(Set($line, alarm=true)))),
    Rule(Name=report,
      OrderBy($line),
      Condition($line = Metavertex(alarm=true)),
      Action(Print("alarm on", $line)))))

Scenario(Name="the alarm follows the sensors, and a shared sensor raises both",
  Printed("alarm on line1"),
  Do(Set(s2, temp=80)),
  Expect(Not(Metavertex(alarm=true))),
  Do(Set(s1, temp=99)),
  Printed("alarm on line1", "alarm on line2"))
