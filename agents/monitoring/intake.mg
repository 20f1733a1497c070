// A sensor posts {"sensor": "boiler", "value": 71.5}, or {"sensor": "boiler", "error": "no probe"}.
Agent(Name=intake,
  Rule(Name=measured,
    OrderBy($reading),
    Condition($reading = Vertex(_field=reading, sensor=$sensor, value=$value)),
    Action(Set($sensor, value=$value, seen=Eval(now())), Remove($reading, Deep=true))),
  Rule(Name=failed,
    Condition($reading = Vertex(_field=reading, sensor=$sensor, error=_)),
    Action(
      Add(Vertex(failure_of=$sensor, at=Eval(now()))),
      Set($sensor, seen=Eval(now())),
      Remove($reading, Deep=true))),
  // A sensor that never reports is silent too, so its ten minutes start when it joins the site.
  Rule(Name=enrol,
    Condition($sensor = Vertex(kind=sensor), Not($sensor = Vertex(seen=_))),
    Action(Set($sensor, seen=Eval(now())))),
  Rule(Name=forget,
    Condition($failure = Vertex(failure_of=_, at=$at), After($at + 1h)),
    Action(Remove($failure))))

Agent(Name=gate,
  Rule(Name=unknown_sensor,
    Condition(Vertex(_field=reading, sensor=Default($name, nothing)), Not(Vertex(Name=$name, kind=sensor))),
    Action(Refuse("no sensor is named", $name))),
  Rule(Name=no_number,
    Condition(
      Vertex(_field=reading, value=Default($value, nothing), error=Default($error, false)),
      Test(!(type_of($value) in ["i64", "f64"]) && ($error == false || $value != "nothing"))),
    Action(Refuse("a reading needs a number or an error, but has", $value))))
