// A network with one hidden layer, and four agents that share it: builder, runner, trainer and grower.
//
// Ask for one with `Vertex(Name=plan, inputs=…, classes=…, hidden=…, window=…)`. Then, for each sample, set the
// `value` of input0, input1, … and `Set(task, step=forward, label=CLASS)`, with the label -1 to predict without
// learning. The task gets its `prediction`, and `training` says when it is `finished`.
Metagraph(Name=network,
  Vertex(Name=chance, seed=1),
  Metavertex(Name=inputs, depth=0),
  Metavertex(Name=hidden, depth=1),
  Metavertex(Name=outputs, depth=2))
Vertex(Name=task, step=idle)
Vertex(Name=training, rate=0.3, goal=0.005, most_hidden=8, most_samples=40000, samples=0, best=1000000000.0, stalls=0,
  finished=false)
Vertex(Name=progress, seen=0, error=0.0)

Agent(Name=builder, Priority=3,
  Rules(
    Rule(Name=write_functions, start=true,
      Action(
        Add(
          Quote(
            FunctionAgent(Name=weighted_sum,
              Condition(
                In($$output, $$neuron = Vertex(bias=$$bias)),
                $$sum = Sum(
                  Eval($$w * $$x),
                  $$source = Vertex(value=$$x),
                  In(network, Edge(Name=synapse, $$source, $$neuron, w=$$w)))),
              Action(Set($$neuron, net=Eval($$sum + $$bias)))))),
        Add(
          Quote(
            FunctionAgent(Name=activation,
              Condition($$neuron = Vertex(net=$$net)),
              Action(Set($$neuron, value=Eval(1.0 / (1.0 + exp(min(-$$net, 700.0))))))))),
        // Joins what is not joined yet. A weight is drawn for its place, so another `seed` gives another network.
        Add(
          Quote(
            FunctionAgent(Name=wire, Input=network, Output=network,
              Condition(
                Vertex(Name=chance, seed=$$seed),
                Metavertex(depth=$$depth, $$source = Vertex(index=$$i)),
                Metavertex(depth=Eval($$depth + 1), $$neuron = Vertex(index=$$j)),
                Not(Edge(Name=synapse, $$source, $$neuron))),
              Action(
                Add(
                  Edge(Name=synapse, vS=$$source, vE=$$neuron,
                    w=Eval(1.4 * random($$seed, "weight", $$depth, $$i, $$j) - 0.7))))))))),
    Rule(Name=create,
      Condition(Vertex(Name=plan, inputs=$inputs, hidden=$hidden, classes=$classes)),
      Action(
        ForEach(
          Condition($i = Each(range(0, $inputs))),
          Include(inputs, Vertex(Name=Eval("input" + $i), index=$i, value=0.0))),
        ForEach(
          Condition($i = Each(range(0, $hidden))),
          Include(hidden, Vertex(Name=Eval("hidden" + $i), index=$i, bias=0.0))),
        ForEach(
          Condition($i = Each(range(0, $classes))),
          Include(outputs, Vertex(Name=Eval("output" + $i), index=$i, bias=0.0))),
        Call(wire)))))

Agent(Name=runner,
  Rule(Name=forward,
    Condition(Vertex(Name=task, step=forward, label=$label)),
    Action(
      Call(weighted_sum, Input=inputs, Output=hidden),
      Call(activation, Input=hidden),
      Call(weighted_sum, Input=hidden, Output=outputs),
      Call(activation, Input=outputs),
      ForEach(
        Condition(
          $best = Max($net, Metavertex(Name=outputs, Vertex(net=$net))),
          Metavertex(Name=outputs, Vertex(net=$best, index=$class))),
        Set(task, prediction=$class)),
      Set(task, step=Eval(if $label < 0 { "idle" } else { "backward" })))))

Agent(Name=trainer, Priority=1,
  Rules(
    // With logistic outputs and the cross-entropy loss, an output's delta is just its error.
    Rule(Name=backpropagate,
      Condition(
        Vertex(Name=task, step=backward, label=$label),
        Vertex(Name=training, rate=$rate),
        Vertex(Name=progress, seen=$seen, error=$error)),
      Action(
        ForEach(
          Condition(Metavertex(Name=outputs, $neuron = Vertex(index=$class, value=$y))),
          Set($neuron, delta=Eval(if $class == $label { 1.0 - $y } else { -$y }))),
        ForEach(
          Condition(
            Metavertex(Name=hidden, $neuron = Vertex(value=$y)),
            $blame = Sum(Eval($w * $delta), Edge(Name=synapse, $neuron, $next, w=$w), $next = Vertex(delta=$delta))),
          Set($neuron, delta=Eval($blame * $y * (1.0 - $y)))),
        ForEach(
          Condition(Metagraph(Name=network, Metavertex($neuron = Vertex(delta=$delta, bias=$bias)))),
          Set($neuron, bias=Eval($bias + $rate * $delta)),
          ForEach(
            Condition($synapse = Edge(Name=synapse, $source, $neuron, w=$w), $source = Vertex(value=$x)),
            Set($synapse, w=Eval($w + $rate * $delta * $x)))),
        ForEach(
          Condition($squares = Sum(Eval($delta * $delta), Metavertex(Name=outputs, Vertex(delta=$delta)))),
          Set(progress, seen=Eval($seen + 1), error=Eval($error + $squares))),
        Set(task, step=idle))),

    // After each window of samples: a loss that is not 2% below the best so far counts as a stall.
    Rule(Name=review,
      Condition(
        Vertex(Name=plan, window=$window),
        Vertex(Name=progress, seen=$window, error=$error),
        Vertex(Name=training, best=$best, stalls=$stalls, samples=$samples)),
      Action(
        $loss = Eval($error / $window),
        Set(training, loss=$loss,
          samples=Eval($samples + $window),
          best=Eval(min($best, $loss)),
          stalls=Eval(if $loss < 0.98 * $best { 0 } else { $stalls + 1 })),
        Set(progress, seen=0, error=0.0))),
    Rule(Name=finish,
      Condition(
        Vertex(Name=training, finished=false, loss=$loss, goal=$goal, samples=$samples, most_samples=$most),
        Test($loss < $goal || $samples >= $most)),
      Action(Set(training, finished=true))),
    Rule(Name=call_for_growth,
      Condition(Vertex(Name=training, finished=false, stalls=4)),
      Action(Set(training, stalls=0), Start(grower)))))

// Stopped but for the moment when the trainer starts it.
Agent(Name=grower, Priority=2, Active=false,
  Rule(Name=add_neuron, start=true,
    Condition(Vertex(Name=training, most_hidden=$most), $count = Count(Metavertex(Name=hidden, Vertex()))),
    Action(
      ForEach(
        Condition(Test($count < $most)),
        Include(hidden, Vertex(Name=Eval("hidden" + $count), index=$count, bias=0.0)),
        Call(wire),
        Set(training, best=1000000000.0)),
      ForEach(Condition(Test($count >= $most)), Set(training, finished=true)),
      Stop())))

Scenario(Name="the builder writes the function agents and wires the layers",
  Do(Add(Vertex(Name=plan, inputs=2, hidden=3, classes=2, window=100))),
  Expect(
    FunctionAgent(Name=activation),
    FunctionAgent(Name=weighted_sum),
    $synapses = Count(In(network, Edge(Name=synapse))),
    Test($synapses == 12)))

Scenario(Name="one sample moves the prediction toward its label",
  Do(Add(Vertex(Name=plan, inputs=1, hidden=1, classes=2, window=100))),
  Do(Set(task, step=forward, label=-1)),
  Do(Condition(Vertex(Name=output1, value=$y)), Set(task, before=$y, step=forward, label=1)),
  Do(Set(task, step=forward, label=-1)),
  Expect(Vertex(Name=task, before=$before), Vertex(Name=output1, value=$after), Test($after > $before)))

Scenario(Name="a stall calls the grower, which adds one neuron and stops",
  Do(Add(Vertex(Name=plan, inputs=2, hidden=1, classes=2, window=100))),
  Do(Set(training, stalls=4)),
  Expect(Metavertex(Name=hidden, hidden1), Edge(input0, hidden1), Edge(hidden1, output1), State(grower, D)),
  Expect(Not(Vertex(Name=hidden2))))
