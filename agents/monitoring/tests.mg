Import(monitoring.mg)

Scenario(Name="five minutes over the limit, whatever the readings in between",
  Do(Add(Record(reading, `{"sensor": "shelf", "value": -12}`))),
  Advance(4min),
  Do(Add(Record(reading, `{"sensor": "shelf", "value": -9.5}`))),
  Emitted(),
  Advance(1min),
  Emitted(Message(alert, trouble=hot, sensor=shelf, zones=[cold_store, factory, freezer])),
  Expect(Vertex(Name=cold_store, troubles=1), Vertex(Name=boiler_house, troubles=0)))

Scenario(Name="one good reading starts the five minutes again",
  Do(Add(Record(reading, `{"sensor": "boiler", "value": 95}`))),
  Advance(4min),
  Do(Add(Record(reading, `{"sensor": "boiler", "value": 80}`), Record(reading, `{"sensor": "boiler", "value": 96}`))),
  Advance(4min),
  Emitted(),
  Advance(1min),
  Emitted(Message(alert, trouble=hot, sensor=boiler)))

Scenario(Name="ten minutes of silence, told once",
  Advance(5min),
  Do(Add(Record(reading, `{"sensor": "boiler", "value": 70}`), Record(reading, `{"sensor": "dock", "value": 4}`))),
  Advance(5min),
  Emitted(Message(alert, trouble=silent, sensor=shelf)),
  Advance(1d),
  Emitted(Message(alert, trouble=silent, sensor=boiler), Message(alert, trouble=silent, sensor=dock)))

Scenario(Name="three failures count only within one hour",
  Do(Remove(boiler, shelf), Add(Record(reading, `{"sensor": "dock", "error": "no probe"}`))),
  Advance(55min),
  Emitted(Message(alert, trouble=silent)),
  Do(Add(Record(reading, `{"sensor": "dock", "error": "no probe"}`))),
  Advance(6min),
  Do(Add(Record(reading, `{"sensor": "dock", "error": "no probe"}`))),
  Emitted(),
  Do(Add(Record(reading, `{"sensor": "dock", "error": "no probe"}`))),
  Emitted(Message(alert, trouble=flaky, sensor=dock)))

Scenario(Name="what is no reading is refused",
  Refused(Do(Add(Record(reading, `{"sensor": "attic", "value": 20}`)))),
  Refused(Do(Add(Record(reading, `{"sensor": "dock", "value": "warm"}`)))),
  Refused(Do(Add(Record(reading, `{"sensor": "dock"}`)))))
