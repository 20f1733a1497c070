// The conditions stand in the worst order: only the last one joins items to buyers.
Agent(Name=shipping,
  Rules(
    Rule(Name=charge,
      Condition(
        Vertex(zone=$z, rate=$rate),
        Vertex(item=$i, weight=$w),
        Vertex(buyer=$b, region=$z),
        Vertex(sale=$s, by=$b, of=$i)),
      Action(Add(Vertex(charge=$s, fee=Eval($rate * $w))))),
    Rule(Name=report,
      Condition($sum = Sum($f, Vertex(fee=$f))),
      Action(Print(fees, $sum)))))
