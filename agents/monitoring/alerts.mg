// The first three rules say what is wrong with a sensor, for as long as it is. The last tells the world.
Agent(Name=alerts,
  Rule(Name=hot,
    For(5min),
    Condition(
      $sensor = Vertex(kind=sensor),
      Exists($sensor = Vertex(value=$value, limit=$limit), Test($value > $limit))),
    Action(Derive(Vertex(trouble=hot, with=$sensor)))),
  Rule(Name=silent,
    Condition($sensor = Vertex(kind=sensor), Exists($sensor = Vertex(seen=$seen), After($seen + 10min))),
    Action(Derive(Vertex(trouble=silent, with=$sensor)))),
  Rule(Name=flaky,
    Condition(
      $sensor = Vertex(kind=sensor),
      Exists($failures = Count(Vertex(failure_of=$sensor, at=$at), Before($at + 1h)), Test($failures >= 3))),
    Action(Derive(Vertex(trouble=flaky, with=$sensor)))),
  Rule(Name=troubled_zone,
    Condition(
      $zone = Vertex(kind=zone),
      $count = Count(Vertex(trouble=_, with=$sensor), In($zone, $sensor = Vertex()))),
    Action(Derive(Set($zone, troubles=$count)))),
  Rule(Name=tell,
    OrderBy($sensor, $trouble),
    Condition(Vertex(trouble=$trouble, with=$sensor)),
    Action(
      ForEach(
        Condition($zones = Collect($zone, $zone = Vertex(kind=zone), In($zone, $sensor = Vertex()))),
        Emit(alert, trouble=$trouble, sensor=$sensor, zones=$zones)))))
