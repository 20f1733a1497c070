Import(epidemic.mg)

Scenario(Name="the city is built from its table",
  Expect(Vertex(Name=city, susceptible=997, ill=3, recovered=0), Vertex(Name=harbour, people=400, ill=3)),
  Expect($homes = Count(In(hills, Metavertex())), Test($homes == 75)))

Scenario(Name="no one is lost, and the outbreak reaches every district and ends",
  Advance(120d),
  Expect(Forall(Vertex(on_day=_, susceptible=$s, ill=$i, recovered=$r), Test($s + $i + $r == 1000))),
  Expect(Vertex(Name=city, ill=0), In(hills, Vertex(health=recovered)), In(old_town, Vertex(health=recovered))))

Scenario(Name="without contacts it stays in the first three households",
  Do(Condition($district = Vertex(contacts=_)), Set($district, contacts=0)),
  Do(Set(model, at_home=1)),
  Advance(1d),
  Expect(Vertex(Name=city, ill=12)),
  Advance(6d),
  Expect(Vertex(Name=city, susceptible=988, ill=0, recovered=12)))

Scenario(Name="without mixing it stays in its district",
  Do(Set(model, mixing=0), Set(harbour, contacts=1)),
  Advance(60d),
  Expect(Vertex(Name=city, recovered=$cases), Test($cases > 100)),
  Expect(Forall($person = Vertex(health=recovered), In(harbour, $person = Vertex()))))
