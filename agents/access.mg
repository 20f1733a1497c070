// Who may read what. Groups nest and overlap, folders nest, and a grant reaches everything inside both of its ends.
Metavertex(Name=staff,
  Vertex(Name=intern, type=user),
  Metavertex(Name=engineering, Vertex(Name=developer, type=user), Vertex(Name=lead, type=user)),
  Metavertex(Name=managers, lead))
Metavertex(Name=drive,
  Vertex(Name=handbook, type=file),
  Metavertex(Name=designs, Vertex(Name=roadmap, type=file)),
  Metavertex(Name=budgets, Vertex(Name=salaries, type=file)))
Edge(Name=grant, vS=engineering, vE=designs)
Edge(Name=grant, vS=managers, vE=drive)

Agent(Name=access,
  Rules(
    Rule(Name=may_read,
      Condition(
        Edge(Name=grant, $group, $folder),
        In($group, $user = Vertex(type=user)),
        In($folder, $file = Vertex(type=file)),
        Not($user = Vertex(suspended=true))),
      Action(Derive(Edge(Name=reads, vS=$user, vE=$file)))),
    Rule(Name=orphan,
      OrderBy($file),
      Condition($file = Vertex(type=file), Not(Edge(Name=reads, _, $file))),
      Action(Print("nobody can read", $file)))))

Scenario(Name="a grant reaches any depth",
  Expect($files = Collect($f, Edge(Name=reads, lead, $f)), Test($files == ["handbook", "roadmap", "salaries"])),
  Expect(Edge(Name=reads, developer, roadmap), Not(Edge(Name=reads, intern, _))))

Scenario(Name="leaving one group keeps what another gives",
  Do(Exclude(managers, lead)),
  Expect(Edge(Name=reads, lead, roadmap)),
  Printed("nobody can read handbook", "nobody can read salaries"))

Scenario(Name="a suspension takes everything away, until it is lifted",
  Do(Set(developer, suspended=true)),
  Expect(Not(Edge(Name=reads, developer, _))),
  Do(Unset(developer, suspended)),
  Expect(Edge(Name=reads, developer, roadmap)))
