//! Random data, and random conditions in every spelling that the planner has an index for.

use super::naive::{Expr, Part};
use fastrand::Rng;
use metarete::Value;

/// `k` joins, `a` and `b` are numbers, `l` is a list, `t` is text, and `m` is anything.
pub const KEYS: [&str; 6] = ["k", "a", "b", "l", "t", "m"];

/// In `clean` data, an attribute always has its own kind of value.
pub fn value(key: &str, is_clean: bool, random: &mut Rng) -> Value {
    let is_stray = key == "m" || (!is_clean && key != "k" && random.u8(..12) == 0);
    let kind = if is_stray {
        random.choice(["a", "a", "t", "flag"]).unwrap()
    } else {
        key
    };
    match kind {
        "k" => random.i64(0..2).into(),
        "flag" => random.bool().into(),
        "t" => random
            .choice(["a", "A", "ab", "B", "b", "1"])
            .unwrap()
            .into(),
        "l" => Value::List(
            (0..random.u8(..4))
                .map(|_| value("a", is_clean, random))
                .collect(),
        ),
        _ if random.u8(..4) == 0 => (f64::from(random.i8(-2..12)) / 2.0).into(),
        _ => random.i64(-1..7).into(),
    }
}

fn apply<const N: usize>(operator: &'static str, operands: [Expr; N]) -> Expr {
    Expr::Apply(operator, operands.into())
}

fn is(value: impl Into<Value>) -> Expr {
    Expr::Is(value.into())
}

/// A pattern that gets its attributes as the tests come to need them.
struct Side {
    element: String,
    fields: Vec<(&'static str, String)>,
}

impl Side {
    fn get(&mut self, key: &'static str) -> Expr {
        let name = format!("{}{key}", self.element);
        if self.fields.iter().all(|field| field.0 != key) {
            self.fields.push((key, name.clone()));
        }
        Expr::Variable(name)
    }

    fn pattern(self, name: Option<&'static str>) -> Part {
        Part::Pattern(self.element, name, self.fields)
    }
}

pub struct Generator<'a> {
    random: &'a mut Rng,
    made: usize,
    setting: Side,
}

impl<'a> Generator<'a> {
    pub fn condition(random: &'a mut Rng) -> Vec<Part> {
        let setting = Side {
            element: "s".into(),
            fields: Vec::new(),
        };
        let mut this = Self {
            random,
            made: 0,
            setting,
        };
        let (mut first, mut second, mut rest) = (this.side(), None, Vec::new());
        first.get("a");
        if this.random.u8(..8) == 0 {
            return this.alone(first);
        }
        let shape = this.random.u8(..10);
        if shape < 4 {
            let other = second.insert(this.partner(&mut first));
            rest.extend(this.relations(&mut first, other));
        }
        if shape == 2 {
            rest = this.bridge(&mut first, second.as_mut().unwrap());
        }
        if shape >= 3 {
            rest.extend(this.inner(second.as_mut().unwrap_or(&mut first), 0));
        }
        if this.random.u8(..4) == 0 {
            rest.push(this.sieve(second.as_mut().unwrap_or(&mut first)));
        }
        // What all matches share, and only a test or a computed value reads.
        match this.random.u8(..10) {
            0 | 1 => drop(this.setting.get("b")),
            2 => rest.push(Part::Eval(
                this.name(),
                apply("+", [first.get("a"), this.setting.get("a")]),
            )),
            3 => rest.push(Part::Test(apply(
                "<=",
                [first.get("b"), this.setting.get("b")],
            ))),
            5 if second.is_none() => {
                let mut pool = this.side();
                rest.insert(0, Part::Test(apply("==", [pool.get("b"), is(1)])));
                second = Some(pool);
            }
            4 => {
                let mut counted = this.side();
                counted.get("b");
                rest.push(Part::Fold(
                    this.name(),
                    "Count",
                    is(1),
                    vec![counted.pattern(None)],
                ));
            }
            _ => {}
        }
        let setting =
            (!this.setting.fields.is_empty()).then(|| this.setting.pattern(Some("setting")));
        let patterns = [
            Some(first.pattern(None)),
            second.map(|side| side.pattern(None)),
            setting,
        ];
        patterns.into_iter().flatten().chain(rest).collect()
    }

    /// One pattern with a constant or the setting in its test, as in a query or a rule with a clock.
    fn alone(mut self, mut side: Side) -> Vec<Part> {
        let limit = match self.random.bool() {
            true => is(self.random.i64(0..6)),
            false => self.setting.get("b"),
        };
        let gap = apply("-", [limit.clone(), side.get("a")]);
        let sides = match self.random.u8(..4) {
            0 => [gap, is(1)],
            1 => [apply("abs", [gap]), is(2)],
            2 => [gap, side.get("b")],
            _ => [side.get("a"), limit],
        };
        let operator = self.random.choice(["<", ">=", ">", "=="]).unwrap();
        let mut rest = vec![Part::Test(apply(operator, sides)), self.sieve(&mut side)];
        if self.random.u8(..4) == 0 {
            let (head, mut other) = (self.random.choice(["Min", "Max"]).unwrap(), self.side());
            let value = other.get("b");
            rest.push(Part::Fold(
                self.name(),
                head,
                value,
                vec![other.pattern(None)],
            ));
        }
        let setting =
            (!self.setting.fields.is_empty()).then(|| self.setting.pattern(Some("setting")));
        [side.pattern(None)]
            .into_iter()
            .chain(setting)
            .chain(rest)
            .collect()
    }

    /// A `Not` that reads one pattern alone.
    fn sieve(&mut self, of: &mut Side) -> Part {
        let Expr::Variable(value) = of.get("b") else {
            unreachable!()
        };
        let mut other = self.side();
        other.fields.push(("a", value));
        // It tells `1` from `1.0`.
        let half = apply("/", [other.get("b"), is(2)]);
        let test = Part::Test(apply("<=", [half, is(self.random.i64(0..3))]));
        let pattern = other.pattern(None);
        Part::Exists(
            true,
            [pattern]
                .into_iter()
                .chain(self.random.bool().then_some(test))
                .collect(),
        )
    }

    fn name(&mut self) -> String {
        self.made += 1;
        format!("v{}", self.made)
    }

    fn side(&mut self) -> Side {
        Side {
            element: self.name(),
            fields: Vec::new(),
        }
    }

    /// Another pattern, which may share `k`.
    fn partner(&mut self, of: &mut Side) -> Side {
        let mut side = self.side();
        if self.random.u8(..3) == 0 {
            of.get("k");
            side.fields
                .extend(of.fields.iter().find(|field| field.0 == "k").cloned());
        }
        side
    }

    fn inner(&mut self, outer: &mut Side, depth: u8) -> Vec<Part> {
        let mut side = self.partner(outer);
        let mut parts = match self.random.u8(..5) {
            0 => self.relations(outer, &mut side),
            1 => vec![Part::Test(self.band(outer, &mut side))],
            4 => {
                let [first, second] =
                    ["a", "b"].map(|key| apply("==", [side.get(key), outer.get("a")]));
                vec![Part::Test(if self.random.bool() {
                    first
                } else {
                    apply("||", [first, second])
                })]
            }
            _ => vec![Part::Test(self.inequality(outer, &mut side))],
        };
        if depth == 0 && self.random.u8(..8) == 0 {
            parts.extend(self.inner(&mut side, 1));
        }
        let heads = [
            "Not", "Not", "Exists", "Count", "Count", "Count", "Sum", "Avg", "Min", "Max",
        ];
        let head = self.random.choice(heads).unwrap();
        let value = if head == "Count" {
            is(1)
        } else {
            side.get("a")
        };
        parts.insert(0, side.pattern(None));
        if matches!(head, "Not" | "Exists") {
            return vec![Part::Exists(head == "Not", parts)];
        }
        let result = self.name();
        let limit = [Expr::Variable(result.clone()), is(self.random.i64(0..5))];
        let limit = Part::Test(apply(
            self.random.choice(["<", "<=", "==", ">"]).unwrap(),
            limit,
        ));
        let mut found = vec![Part::Fold(result, head, value, parts)];
        found.extend((head == "Count" && self.random.bool()).then_some(limit));
        found
    }

    /// Relates two patterns by nothing but an inner condition.
    fn bridge(&mut self, x: &mut Side, y: &mut Side) -> Vec<Part> {
        let [Expr::Variable(from), Expr::Variable(to)] = [x.get("a"), y.get("b")] else {
            unreachable!()
        };
        let (middle, mut inner) = (self.name(), self.side());
        match self.random.u8(..3) {
            0 => {
                let halves = [
                    vec![("a", from), ("m", middle.clone())],
                    vec![("b", to), ("m", middle)],
                ];
                vec![Part::Exists(
                    false,
                    halves
                        .map(|fields| Part::Pattern(self.name(), None, fields))
                        .into(),
                )]
            }
            // The nearest or the farthest, and what it says.
            1 => {
                let head = self.random.choice(["Min", "Max"]).unwrap();
                let operator = self.random.choice(["<", ">="]).unwrap();
                let test = Part::Test(apply(operator, [inner.get("b"), x.get("a")]));
                vec![Part::Fold(
                    to,
                    head,
                    inner.get("b"),
                    vec![inner.pattern(None), test],
                )]
            }
            // The next, with none between.
            _ => {
                let between = [
                    apply("<", [x.get("a"), inner.get("b")]),
                    apply("<", [inner.get("b"), y.get("b")]),
                ];
                let none = Part::Exists(
                    true,
                    vec![inner.pattern(None), Part::Test(apply("&&", between))],
                );
                vec![Part::Test(apply("<", [x.get("a"), y.get("b")])), none]
            }
        }
    }

    fn plain(&mut self, side: &mut Side) -> Expr {
        side.get(self.random.choice(["a", "a", "b"]).unwrap())
    }

    /// A value of one side, perhaps with the setting in it.
    fn number(&mut self, side: &mut Side) -> Expr {
        let plain = self.plain(side);
        let operator = self.random.choice(["+", "-", "*"]).unwrap();
        match self.random.u8(..10) {
            0 => apply("abs", [plain]),
            1 => apply("/", [plain, is(2)]),
            2 => apply(operator, [plain, is(self.random.i64(-1..3))]),
            3 => apply(operator, [plain, self.setting.get("a")]),
            _ => plain,
        }
    }

    fn equality(&mut self, x: &mut Side, y: &mut Side) -> Expr {
        match self.random.u8(..9) {
            0 => apply(
                "==",
                [
                    apply("to_lower", [x.get("t")]),
                    apply("to_lower", [y.get("t")]),
                ],
            ),
            1 => apply("in", [self.number(x), y.get("l")]),
            2 => apply("contains", [x.get("l"), self.plain(y)]),
            3 => apply("in", [x.get("t"), y.get("t")]),
            4 => apply("==", [apply("-", [self.plain(x), self.plain(y)]), is(1)]),
            5 => apply("in", [self.plain(y), apply("[]", [self.plain(x), is(2)])]),
            _ => apply("==", [self.number(x), self.number(y)]),
        }
    }

    fn inequality(&mut self, x: &mut Side, y: &mut Side) -> Expr {
        let operator = self.random.choice(["<", "<=", ">", ">="]).unwrap();
        let difference = |this: &mut Self, x: &mut Side, y: &mut Side| {
            apply("-", [this.plain(x), this.plain(y)])
        };
        match self.random.u8(..12) {
            0 => apply(operator, [x.get("t"), y.get("t")]),
            9 => {
                let tie = [
                    apply("==", [y.get("a"), x.get("a")]),
                    apply("<", [x.get("b"), y.get("b")]),
                ];
                apply(
                    "||",
                    [apply(operator, [x.get("a"), y.get("a")]), apply("&&", tie)],
                )
            }
            1 => apply(operator, [difference(self, x, y), self.setting.get("b")]),
            2 => apply(operator, [apply("abs", [difference(self, x, y)]), is(1.5)]),
            3 => apply("!", [apply(operator, [self.plain(x), self.plain(y)])]),
            4 => apply(
                operator,
                [apply("*", [self.plain(x), self.plain(y)]), is(3)],
            ),
            5..9 => apply(operator, [self.plain(x), y.get("a")]),
            _ => apply(operator, [self.number(x), self.number(y)]),
        }
    }

    /// An inequality that has to be loosened before an index can serve it.
    fn roundabout(&mut self, x: &mut Side, y: &mut Side) -> Expr {
        let operator = self.random.choice(["<", "<=", "<=", ">", "=="]).unwrap();
        let [across, down] = ["a", "b"].map(|key| apply("-", [x.get(key), y.get(key)]));
        let square = |side: &Expr| apply("*", [side.clone(), side.clone()]);
        let squares = apply("+", [square(&across), square(&down)]);
        let width = match self.random.u8(..3) {
            0 => x.get("b"),
            _ => is(self.random.i64(0..4)),
        };
        let sides = match self.random.u8(..8) {
            0 => [squares, width],
            1 => [apply("sqrt", [squares]), width],
            2 => [
                apply("+", [across, down].map(|side| apply("abs", [side]))),
                width,
            ],
            3 => [apply("abs", [across]), width],
            4 => [apply("/", [across, is(2)]), width],
            5 => [across, width],
            6 => [
                apply("max", [x.get("a"), y.get("a")]),
                apply("min", [x.get("b"), y.get("b")]),
            ],
            _ => {
                let apart = [self.inequality(x, y), self.inequality(y, x)];
                return apply(
                    "!",
                    [apply(self.random.choice(["||", "&&"]).unwrap(), apart)],
                );
            }
        };
        apply(operator, sides)
    }

    fn band(&mut self, x: &mut Side, y: &mut Side) -> Expr {
        let (low, high) = match self.random.u8(..3) {
            0 => (x.get("a"), x.get("b")),
            1 => (apply("-", [x.get("a"), is(2)]), x.get("a")),
            _ => return apply("&&", [self.inequality(x, y), self.inequality(y, x)]),
        };
        apply(
            "&&",
            [
                apply("<=", [low, y.get("a")]),
                apply("<", [y.get("a"), high]),
            ],
        )
    }

    fn relations(&mut self, x: &mut Side, y: &mut Side) -> Vec<Part> {
        let count = self.random.choice([1, 1, 1, 2]).unwrap();
        (0..count).flat_map(|_| self.relation(x, y)).collect()
    }

    fn relation(&mut self, x: &mut Side, y: &mut Side) -> Vec<Part> {
        let (x, y) = if self.random.bool() { (x, y) } else { (y, x) };
        let (name, operator) = (self.name(), self.random.choice(["==", "==", "<"]).unwrap());
        let computed = Expr::Variable(name.clone());
        let test = match self.random.u8(..19) {
            15.. => self.roundabout(x, y),
            0..3 => self.equality(x, y),
            3 | 4 => self.inequality(x, y),
            5 => self.band(x, y),
            6 => apply("||", [self.equality(x, y), self.equality(y, x)]),
            7 => apply(
                "||",
                [apply("==", [x.get("b"), is(0)]), self.equality(x, y)],
            ),
            8 => return vec![Part::Either(self.equality(x, y), self.equality(y, x))],
            // Guards, which keep the rest from failing.
            9 => {
                let quotient = apply("/", [is(6), x.get("a")]);
                apply(
                    "&&",
                    [
                        apply("!=", [x.get("a"), is(0)]),
                        apply(operator, [quotient, self.plain(y)]),
                    ],
                )
            }
            10 => {
                let guard = apply("==", [apply("type_of", [x.get("m")]), is("i64")]);
                apply(
                    "&&",
                    [
                        guard,
                        apply(operator, [apply("*", [x.get("m"), is(1)]), self.plain(y)]),
                    ],
                )
            }
            11 => {
                let test = apply(operator, [computed, self.number(y)]);
                return vec![Part::Each(name, x.get("l")), Part::Test(test)];
            }
            12 => {
                let test = apply("==", [apply("+", [self.plain(x), computed]), self.plain(y)]);
                return vec![Part::Each(name, is(vec![-1, 1])), Part::Test(test)];
            }
            13 => {
                let test = apply(operator, [computed, self.plain(y)]);
                return vec![Part::Eval(name, self.number(x)), Part::Test(test)];
            }
            _ => {
                let Expr::Variable(bound) = self.plain(y) else {
                    unreachable!()
                };
                let is_list = self.random.bool();
                return vec![if is_list {
                    Part::Each(bound, x.get("l"))
                } else {
                    Part::Eval(bound, self.number(x))
                }];
            }
        };
        vec![Part::Test(test)]
    }
}
