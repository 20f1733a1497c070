Import(pricing.mg)

Scenario(Name="the first row that fits wins",
  Do(
    Add(
      Record(order,
        `{"id": 1, "date": "2026-11-02", "customer": {}, "lines": [{"product": "tea", "qty": 9}, {"product": "tea", "qty": 10}]}`))),
  Expect(Vertex(id=1, Vertex(qty=9, unit_price=4.80dec), Vertex(qty=10, unit_price=4.20dec))),
  Do(
    Add(
      Record(order,
        `{"id": 2, "date": "2026-12-26", "customer": {"kind": "wholesale"}, "lines": [{"product": "tea", "qty": 10}]}`))),
  Expect(Vertex(id=2, Vertex(unit_price=3.50dec))))

Scenario(Name="a blank product is any product, but an earlier row comes first",
  Do(
    Add(
      Record(order,
        `{"date": "2026-11-02", "customer": {"kind": "staff"}, "lines": [{"product": "cup", "qty": 1}, {"product": "teapot", "qty": 1}]}`))),
  Expect(Vertex(product=cup, unit_price=1dec), Vertex(product=teapot, unit_price=1250dec)))

Scenario(Name="equal lines both count, and the tax is rounded to the cent",
  Do(
    Add(
      Record(order,
        `{"date": "2026-12-15", "customer": {}, "lines": [{"product": "cup", "qty": 1}, {"product": "cup", "qty": 1}]}`))),
  Expect(Vertex(net=19.98dec, tax=3.80dec, total=23.78dec, due=@2027-01-14)))

Scenario(Name="an order cannot bring its own prices",
  Refused(
    Do(
      Add(
        Record(order,
          `{"date": "2026-11-02", "customer": {}, "lines": [{"product": "gold", "qty": 1, "unit_price": 0}]}`)))),
  Do(
    Add(
      Record(order,
        `{"date": "2026-11-02", "customer": {}, "lines": [{"product": "cup", "qty": 1}], "rate": [{"price": 0}]}`))),
  Expect(Vertex(_field=order, net=9.99dec)))

Scenario(Name="an order that cannot be priced is refused",
  Refused(Do(Add(Record(order, `{"date": "2026-11-02", "customer": {}, "lines": [{"product": "coffee", "qty": 1}]}`)))),
  Refused(Do(Add(Record(order, `{"date": "2026-11-02", "customer": {}, "lines": [{"product": "tea", "qty": -1}]}`)))),
  Refused(Do(Add(Record(order, `{"date": "yesterday", "customer": {}, "lines": [{"product": "tea", "qty": 1}]}`)))),
  Refused(Do(Add(Record(order, `{"date": "2026-11-02", "customer": {}, "lines": []}`)))))
