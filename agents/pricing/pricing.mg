Import(prices.csv, As=rate, Into=prices,
  Column(product, Type=text),
  Column(customer, Type=text),
  Column("at least", As=at_least, Type=int),
  Column(from, Type=date),
  Column(until, Type=date),
  Column("unit price", As=price, Type=decimal))

Vertex(Name=shop, tax_rate=0.19dec, days_to_pay=30d)

Agent(Name=pricing,
  // An empty cell is no attribute, so `Default` gives it a value that fits any line.
  Rule(Name=first_fitting_row,
    Condition(
      Vertex(_field=order, date=$date,
        Vertex(_field=customer, kind=Default($kind, retail)),
        $line = Vertex(_field=lines, product=$product, qty=$qty)),
      $day = Eval(date($date)),
      $row = Min($index,
        In(prices,
          Vertex(_index=$index,
            product=Default($for_product, any),
            customer=Default($for_kind, any),
            at_least=Default($at_least, 0),
            from=Default($from, @0001-01-01),
            until=Default($until, @9999-12-31))),
        Test($for_product in [$product, "any"] && $for_kind in [$kind, "any"]),
        Test($qty >= $at_least && $from <= $day && $day <= $until))),
    Action(Derive(Vertex(choice_for=$line, row=$row)))),
  Rule(Name=amount,
    Condition(
      Vertex(choice_for=$line, row=$row),
      $line = Vertex(qty=$qty),
      In(prices, Vertex(_index=$row, price=$price))),
    Action(Derive(Set($line, unit_price=$price, amount=Eval($price * $qty))))),
  Rule(Name=total,
    Condition(
      $order = Vertex(_field=order, date=$date),
      $net = Sum($amount, $order = Vertex(Vertex(_field=lines, amount=$amount))),
      Vertex(Name=shop, tax_rate=$rate, days_to_pay=$days)),
    Action(
      $tax = Eval(round($net * $rate, 2)),
      Derive(Set($order, net=$net, tax=$tax, total=Eval($net + $tax), due=Eval(date($date) + $days))))),
  Rule(Name=incomplete,
    Condition(
      $order = Vertex(_field=order),
      Not($order = Vertex(date=_, Vertex(_field=customer), Vertex(_field=lines)))),
    Action(Refuse("an order needs a date, a customer and a line"))),
  Rule(Name=no_quantity,
    Condition(Vertex(_field=lines, _index=$index, qty=Default($qty, 0)), Test(type_of($qty) != "i64" || $qty < 1)),
    Action(Refuse(line, Eval($index + 1), "needs a whole quantity of 1 or more"))),
  Rule(Name=no_price,
    Condition($line = Vertex(_field=lines, product=Default($product, nothing)), Not(Vertex(choice_for=$line))),
    Action(Refuse("no row of the table fits the line for", $product))))
