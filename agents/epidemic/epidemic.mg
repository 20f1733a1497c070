Import(districts.csv, Into=city)

// `scale` multiplies the households. `at_home` is the chance that one case infects one housemate in a day.
// `mixing` is the share of contacts that are with the whole city, and not with one's own district.
Vertex(Name=model, seed=1, scale=1, household=4, at_home=0.08, mixing=0.1, days_ill=6)
Vertex(Name=calendar, day=0)

// People are numbered through the whole city, since a draw needs a name to tell them apart.
Agent(Name=builder,
  Rule(Name=populate,
    OrderBy($district),
    Condition(
      $district = Vertex(households=$households, first_cases=$cases),
      $earlier = Sum($count, $other = Vertex(households=$count), Test($other < $district)),
      Vertex(Name=model, scale=$scale, household=$size)),
    Action(
      Set($district, people=Eval($households * $scale * $size)),
      ForEach(
        Condition($number = Each(range(0, $households * $scale))),
        $first = Eval(($earlier * $scale + $number) * $size),
        Include($district, $home = Metavertex()),
        ForEach(
          Condition($person = Each(range($first, $first + $size))),
          Include($home, Vertex(Name=$person, health=susceptible))),
        ForEach(Condition(Test($number < $cases)), Set($first, health=ill, since=0))))))

Agent(Name=census,
  Rule(Name=city,
    Condition(
      $susceptible = Count(Vertex(health=susceptible)),
      $ill = Count(Vertex(health=ill)),
      $recovered = Count(Vertex(health=recovered))),
    Action(Derive(Set(city, susceptible=$susceptible, ill=$ill, recovered=$recovered)))),
  // The chance that one person of a district is infected outside the home in a day.
  Rule(Name=district,
    Condition(
      $district = Vertex(contacts=$contacts, people=$people),
      $ill_here = Count(In($district, Vertex(health=ill))),
      Vertex(Name=city, susceptible=$susceptible, ill=$ill, recovered=$recovered),
      Vertex(Name=model, mixing=$mixing)),
    Action(
      $in_city = Eval(to_float($ill) / ($susceptible + $ill + $recovered)),
      $met = Eval((1 - $mixing) * to_float($ill_here) / $people + $mixing * $in_city),
      Derive(Set($district, ill=$ill_here, risk=Eval(1 - exp(-$contacts * $met)))))))

Agent(Name=disease,
  Rule(Name=tick,
    Every(1d),
    Condition(
      Vertex(Name=calendar, day=$day),
      Vertex(Name=model, seed=$seed, at_home=$at_home, days_ill=$days_ill),
      Vertex(Name=city, susceptible=$susceptible, ill=$ill, recovered=$recovered)),
    Action(
      Add(Vertex(on_day=$day, susceptible=$susceptible, ill=$ill, recovered=$recovered)),
      $today = Eval($day + 1),
      ForEach(
        Condition(
          Metavertex($case = Vertex(health=ill), $person = Vertex(health=susceptible)),
          Test(random($seed, "home", $case, $person, $today) < $at_home)),
        Set($person, health=ill, since=$today)),
      ForEach(
        Condition(
          $district = Vertex(risk=$risk),
          In($district, $person = Vertex(health=susceptible)),
          Test(random($seed, "outside", $person, $today) < $risk)),
        Set($person, health=ill, since=$today)),
      ForEach(Condition($person = Vertex(health=ill, since=Eval($today - $days_ill))), Set($person, health=recovered)),
      Set(calendar, day=$today))))
