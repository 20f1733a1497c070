// What the fixtures of format 2 were written from, with `metarete run format-2.mg --store …`.
Vertex(Name=order, price=1250.50dec, huge=-9999999999999999999999999999dec, due=@2026-12-21,
  sent=@2026-12-21T09:30:00.000001Z, waits=[1h30min, -5us])
Edge(vS=order, vE=ann, Key=0.10dec)
Metavertex(Name=archive, Vertex(Name=old, price=0.01dec))

Agent(Name=tax, Active=false, Script(`fn gross(net) { net * 2 }`))
Agent(Name=shop, Use(tax), OnError(skip),
  Rule(Name=say, Condition(Vertex(price=$p, off=Default($off, 0dec))), Action(Print(Eval(gross($p - $off))))),
  Rule(Name=late, Condition(Vertex(due=$d), Test($d < @2000-01-01)), Action(Refuse("too late"))))

Do(Save(archive))
