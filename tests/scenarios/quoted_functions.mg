// `replace` is a function with three arguments, and the head `Replace` with two.
Agent(Name=tidy, Rule(Action(Print(Eval(replace("ab", "a", "c"))))))

Scenario(Name="a quoted call of replace is a call",
  Printed(cb),
  Do(Condition(In(tidy, $call = Quote(replace(_, _, _)))), Replace($call, Quote(replace("ab", "b", "d")))),
  Printed(ad))
