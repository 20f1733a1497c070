// Rosenblatt's perceptron as function agents: sensors, an associative layer with fixed weights, and a response layer
// that learns. Set the sensors' values and call `perceptron`; set the response's `target` and call `teach` as well.
Metagraph(Name=retina_to_response,
  Metavertex(Name=sensors, Vertex(Name=x, value=0), Vertex(Name=y, value=0)),
  Metavertex(Name=associations, Vertex(Name=either, threshold=1), Vertex(Name=both, threshold=2)),
  Metavertex(Name=responses, Vertex(Name=out, threshold=1)),
  Edge(vS=x, vE=either, w=1),
  Edge(vS=y, vE=either, w=1),
  Edge(vS=x, vE=both, w=1),
  Edge(vS=y, vE=both, w=1),
  Edge(vS=either, vE=out, w=0),
  Edge(vS=both, vE=out, w=0))

FunctionAgent(Name=layer,
  Condition(
    In($output, $unit = Vertex(threshold=$threshold)),
    $sum = Sum(Eval($w * $x), $source = Vertex(value=$x), In(retina_to_response, Edge($source, $unit, w=$w)))),
  Action(Set($unit, value=Eval(if $sum >= $threshold { 1 } else { 0 }))))

FunctionAgent(Name=perceptron, Input=sensors, Output=responses,
  Action(Call(layer, Input=$input, Output=associations), Call(layer, Input=associations, Output=$output)))

// The error-correction rule: a wrong response moves the weights of the active associations by one.
FunctionAgent(Name=teach, Input=associations, Output=responses,
  Condition(
    $source = Vertex(value=1),
    In($output, $unit = Vertex(value=$got, target=$wanted)),
    Test($got != $wanted),
    In(retina_to_response, $link = Edge($source, $unit, w=$w))),
  Action(Set($link, w=Eval($w + $wanted - $got))))

Scenario(Name="it learns exclusive or",
  Do(
    Condition($round = Each(range(0, 10)), $x = Each([0, 1]), $y = Each([0, 1])),
    OrderBy($round, $x, $y),
    Set(x, value=$x),
    Set(y, value=$y),
    Set(out, target=Eval(($x + $y) % 2)),
    Call(perceptron),
    Call(teach)),
  Do(
    Condition($x = Each([0, 1]), $y = Each([0, 1])),
    OrderBy($x, $y),
    Set(x, value=$x),
    Set(y, value=$y),
    Call(perceptron),
    ForEach(Condition(Vertex(Name=out, value=$response)), Print($x, $y, $response))),
  Printed("0 0 0", "0 1 1", "1 0 1", "1 1 0"))
