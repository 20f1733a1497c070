// Deep, overlapping containment. Each step moves one item and counts the watched boxes that another is inside.
Vertex(Name=clock, now=0, check=0)

Agent(Name=warehouse,
  Rules(
    Rule(Name=step,
      Condition(
        Vertex(Name=clock, now=$t, check=$k),
        Vertex(step=$t, move=$item, from=$old, to=$new, probe=$p),
        $around = Count($box = Metavertex(watched=true), In($box, $p = Vertex()))),
      Action(
        Exclude($old, $item),
        Include($new, $item),
        Set(clock, now=Eval($t + 1), check=Eval(($k * 31 + $around) % 1000003)))),
    Rule(Name=report,
      Condition(Vertex(Name=clock, check=$k)),
      Action(Print(check, $k)))))
