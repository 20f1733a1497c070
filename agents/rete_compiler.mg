// An agent that reads another agent's rules and derives their alpha and beta network, in the metagraph `rete`.
// Point it at one with `Vertex(compile=NAME)`. Everything is derived, so it follows each rewrite of that agent.
//
// It covers a `Condition` made of element patterns, each alone or alone inside `Not` or `Exists`, whose arguments are
// `key=literal`, `key=$variable`, `key=_` and an edge's two ends. Tests and `Eval` bindings get a beta node and no
// alpha node. A rule with anything else (members, `Attribute`, `In`, `Or`, `Forall`, aggregates, lists, computed
// values, a `WorkMetagraph` on its condition) gets `covered=false` on its rule node.
Agent(Name=rete_compiler,
  Script(`
// Equal numbers are one value, however they are written.
fn canonical(value) {
  if type_of(value) == "f64" && value.floor() == value && value.abs() < 1e15 { value.to_int() } else { value }
}
fn element_heads() { ["Vertex", "Metavertex", "Metagraph", "Edge", "Metaedge", "Element"] }`),
  Rules(

    // Reading the text. These notes about terms go to `rete_notes`.
    Rule(Name=step,
      Condition(
        Vertex(compile=$agent),
        Agent(Name=$agent,
          Metavertex(_head=Rule,
            Attribute(Name, $rule),
            Metavertex(_head=Condition, $term = Metavertex(_head=$head, _pos=$position))))),
      Action(WorkMetagraph=rete_notes,
        Derive(Vertex(step=$term, head=$head, position=$position, of=$agent, rule=Eval($agent + "/" + $rule))))),
    Rule(Name=pattern,
      Condition(
        In(rete_notes, Vertex(step=$step, head=$outer, of=$agent)),
        In($agent, $term = Metavertex(_head=$head)),
        Test($head in element_heads()),
        Or($step = Eval($term), And(Test($outer in ["Not", "Exists"]), In($agent, $step = Metavertex($term))))),
      Action(WorkMetagraph=rete_notes, Derive(Vertex(pattern=$term, head=$head, feeds=$step, of=$agent)))),
    Rule(Name=tested_field,
      Condition(
        In(rete_notes, Vertex(pattern=$term, of=$agent)),
        In($agent, $term = Metavertex(Attribute($key, $value))),
        Test(!starts_with($key, "_"))),
      Action(WorkMetagraph=rete_notes, Derive(Vertex(field_of=$term, field=Eval([$key, "is", canonical($value)]))))),
    Rule(Name=argument,
      Condition(
        In(rete_notes, Vertex(pattern=$term, head=$head, of=$agent)),
        In($agent, $term = Metavertex($argument = Vertex(_pos=$position))),
        Or(
          In($agent, $argument = Vertex(_key=$key)),
          And(
            Not(In($agent, $argument = Vertex(_key=_))),
            Test($head in ["Edge", "Metaedge"]),
            $earlier = Count(
              In($agent, $term = Metavertex($other = Vertex(_pos=$before)), Not($other = Vertex(_key=_))),
              Test($before < $position)),
            Test($earlier < 2),
            $key = Eval(if $earlier == 0 { "vS" } else { "vE" })))),
      Action(WorkMetagraph=rete_notes, Derive(Vertex(argument=$argument, key=$key, in=$term, of=$agent)))),
    Rule(Name=open_field,
      Condition(
        In(rete_notes, Vertex(argument=$argument, key=$key, in=$term, of=$agent)),
        In($agent,
          Or(
            And($argument = Vertex(_var=_), $field = Eval([$key, "binds"])),
            And($argument = Vertex(_value=$value), $field = Eval([$key, "is", canonical($value)])),
            And(
              $argument = Vertex(),
              Not($argument = Vertex(_var=_)),
              Not($argument = Vertex(_value=_)),
              Test(!($key in ["vS", "vE", "eo"])),
              $field = Eval([$key, "present"]))))),
      Action(WorkMetagraph=rete_notes, Derive(Vertex(field_of=$term, field=$field)))),

    // The network. An alpha node is named after what its pattern asks, so equal patterns share one.
    Rule(Name=alpha,
      Condition(
        In(rete_notes,
          Vertex(pattern=$term, head=$head, feeds=$step),
          Vertex(step=$step, rule=$rule, position=$position),
          $fields = Collect($field, Vertex(field_of=$term, field=$field)))),
      Action(WorkMetagraph=rete,
        $alpha = Eval($head + $fields),
        Derive(
          Vertex(Name=$alpha, type=alpha, head=$head, fields=$fields),
          Edge(Name=right, vS=$alpha, vE=Eval($rule + "/" + $position))))),
    Rule(Name=beta,
      Condition(
        In(rete_notes,
          Vertex(step=_, head=$head, rule=$rule, position=$position),
          $later = Count(Vertex(rule=$rule, position=Eval($position + 1))))),
      Action(WorkMetagraph=rete,
        $beta = Eval($rule + "/" + $position),
        Derive(
          Vertex(Name=$beta, type=Eval(if $head in element_heads() { "join" } else { to_lower($head) })),
          Edge(Name=left, vS=$beta, vE=Eval(if $later > 0 { $rule + "/" + ($position + 1) } else { $rule }))))),
    Rule(Name=rule,
      Condition(Vertex(compile=$agent), Agent(Name=$agent, Metavertex(_head=Rule, Attribute(Name, $rule)))),
      Action(WorkMetagraph=rete, Derive(Vertex(Name=Eval($agent + "/" + $rule), type=rule, covered=true)))),

    // Of two derived values the lesser stands, and `false` is less than `true`.
    Rule(Name=uncovered,
      Condition(
        In(rete_notes, Vertex(step=$step, head=$head, rule=$rule, of=$agent)),
        Or(
          And(Test(!($head in ["Test", "Eval"])), Not(In(rete_notes, Vertex(feeds=$step)))),
          And(Test($head in ["Not", "Exists"]), In($agent, $step = Metavertex(Vertex(_pos=1)))),
          In($agent, Metavertex($step, Attribute(WorkMetagraph, _))),
          And(
            In(rete_notes, Vertex(pattern=$term, feeds=$step)),
            In($agent, $term = Metavertex($part = Vertex())),
            Or(In($agent, $part = Metavertex()), Not(In(rete_notes, Vertex(argument=$part))))))),
      Action(Derive(Set($rule, covered=false))))))

Scenario(Name="equal patterns share an alpha node, however they are written",
  Do(
    Add(
      Vertex(compile=shop),
      Agent(Name=shop,
        Rule(Name=one,
          Condition(Vertex(kind=order, n=1, buyer=$b), Edge(Name=owes, $b, _)),
          Action(Print($b))),
        Rule(Name=two,
          Condition(Vertex(buyer=$who, n=1.0, kind=order), Not(Edge(vS=$who, Name=owes))),
          Action(Print($who)))))),
  Expect($alphas = Count(In(rete, Vertex(type=alpha))), Test($alphas == 2), Not(Vertex(covered=false))),
  Expect(
    In(rete,
      Edge(Name=right, $alpha, "shop/one/0"),
      Edge(Name=right, $alpha, "shop/two/0"),
      Edge(Name=left, "shop/two/0", "shop/two/1"),
      Vertex(Name="shop/two/1", type=not),
      Edge(Name=left, "shop/two/1", "shop/two"))))

Scenario(Name="the network follows a rewrite",
  Do(
    Add(
      Vertex(compile=shop),
      Agent(Name=shop,
        Rule(Name=one,
          Condition(Vertex(kind=order)),
          Action(Print(1))),
        Rule(Name=two,
          Condition(Vertex(kind=order)),
          Action(Print(2)))))),
  Do(Condition(In(shop, Quote(Rule(Name=two, Condition($p = Vertex()), _)))), Set($p, kind=refund)),
  Expect($alphas = Count(Vertex(type=alpha)), Test($alphas == 2)),
  Do(Condition($rule = Quote(Rule(Name=one))), Remove($rule)),
  Expect($fields = Collect($f, Vertex(type=alpha, fields=$f)), Test($fields == [[["kind", "is", "refund"]]])))

Scenario(Name="a rule that it does not cover is marked",
  Do(
    Add(
      Vertex(compile=shop),
      Agent(Name=shop,
        Rule(Name=nested,
          Condition(Metavertex(Vertex(k=1))),
          Action(Print(1))),
        Rule(Name=counted,
          Condition($n = Count(Edge()), Test($n > 0)),
          Action(Print($n))),
        Rule(Name=plain,
          Condition(Vertex(k=$k), Test($k > 0)),
          Action(Print($k)))))),
  Expect($rules = Collect($r, $r = Vertex(covered=false)), Test($rules == ["shop/counted", "shop/nested"])))
