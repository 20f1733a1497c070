// A job queue: take the job that is due first, until none is left.
Vertex(Name=worker, check=0)

Agent(Name=queue,
  Rules(
    Rule(Name=take,
      Condition(Vertex(Name=worker, check=$k), $first = Min($d, Vertex(due=$d)), $job = Vertex(job=$j, due=$first)),
      Action(Remove($job), Set(worker, check=Eval(($k * 31 + $j) % 1000003)))),
    Rule(Name=report,
      Condition(Vertex(Name=worker, check=$k)),
      Action(Print(check, $k)))))
