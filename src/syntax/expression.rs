//! Parses expressions to terms, by precedence climbing, with Rhai's grammar and precedence.

use super::parser::{Parser, boolean};
use super::scanner::closing_quote;
use super::{Context, Form, Head, Label, Literal, Operator, Span, Term};
use crate::value::MAX_NESTING;

/// A term and the height of its tree. Chains of operators grow a tree without any bracket, so
/// height is limited too.
struct Tree {
    term: Term,
    height: usize,
}

impl Tree {
    fn new(span: Span, form: Form, height: usize) -> Self {
        let label = Label::None;
        let term = Term { span, label, form };
        Self { term, height }
    }
}

/// An operator that stands between its operands.
struct Infix {
    operator: Operator,
    /// Whether it is `!in`, which is read as the negation of `in`.
    negated: bool,
}

impl Parser<'_> {
    /// The expression between the bracket that the scanner stands on and its partner.
    pub(super) fn bracketed_expression(&mut self) -> Option<Term> {
        self.scanner.at += 1;
        let term = self.expression(0)?.term;
        self.scanner.eat(b',');
        self.close(b')')?;
        Some(term)
    }

    fn close(&mut self, closing: u8) -> Option<()> {
        self.scanner.skip(Context::Expression);
        if self.scanner.eat(closing) {
            return Some(());
        }
        let hint = match self.scanner.byte() {
            b'=' => "equality is `==`",
            b'.' => "a range is written `range(a, b)`",
            _ => "the operators are + - * / % ** == != < <= > >= && || ! and in",
        };
        self.scanner
            .expected(&format!("an operator or `{}`", closing as char), hint)
    }

    /// Makes a call that is written from `start` up to the scanner, unless it would nest too deep.
    fn node(&mut self, start: usize, head: Head, operands: Vec<Tree>) -> Option<Tree> {
        let tallest = operands.iter().map(|operand| operand.height).max();
        let height = tallest.unwrap_or(0) + 1;
        if self.depth + height > MAX_NESTING {
            return self.too_deep();
        }
        let form = Form::Call(
            head,
            operands.into_iter().map(|operand| operand.term).collect(),
        );
        let end = self.scanner.text[..self.scanner.at].trim_end().len();
        let span = Span::new(self.scanner.base + start, self.scanner.base + end);
        Some(Tree::new(span, form, height))
    }

    fn eat_word(&mut self, word: &str) -> bool {
        self.scanner.skip(Context::Expression);
        let start = self.scanner.at;
        let found = self.scanner.name() == word;
        if !found {
            self.scanner.at = start;
        }
        found
    }

    /// Reads the next infix operator, if there is one.
    fn infix(&mut self) -> Option<Infix> {
        let negated = self.scanner.rest().starts_with("!in") && self.scanner.eat(b'!');
        if self.eat_word("in") {
            return Some(Infix {
                operator: Operator::In,
                negated,
            });
        }
        let rest = self.scanner.rest();
        let &(operator, sign, _) =
            Operator::TABLE
                .iter()
                .find(|(operator, sign, precedence)| {
                    precedence.is_some() && *operator != Operator::In && rest.starts_with(sign)
                })?;
        self.scanner.at += sign.len();
        Some(Infix {
            operator,
            negated: false,
        })
    }

    /// An expression of operators that bind tighter than `floor`.
    fn expression(&mut self, floor: u8) -> Option<Tree> {
        self.nested(|parser| {
            parser.scanner.skip(Context::Expression);
            let start = parser.scanner.at;
            let mut left = parser.operand()?;
            loop {
                parser.scanner.skip(Context::Expression);
                let before = parser.scanner.at;
                let next = parser
                    .infix()
                    .filter(|infix| infix.operator.precedence() > Some(floor));
                let Some(Infix { operator, negated }) = next else {
                    parser.scanner.at = before;
                    return Some(left);
                };
                // `**` groups to the right, so its right operand may have another `**`.
                let right_floor = operator.precedence()? - u8::from(operator == Operator::Power);
                let right = parser.expression(right_floor)?;
                left = parser.node(start, Head::Operator(operator), vec![left, right])?;
                if negated {
                    left = parser.node(start, Head::Operator(Operator::Not), vec![left])?;
                }
            }
        })
    }

    /// Reads a prefix operation, or a primary with the indexes and method calls that follow it.
    fn operand(&mut self) -> Option<Tree> {
        let start = self.scanner.at;
        let sign = self.scanner.byte();
        if sign == b'!'
            || (matches!(sign, b'-' | b'+') && !self.scanner.byte_at(1).is_ascii_digit())
        {
            self.scanner.at += 1;
            let operand = self.expression(u8::MAX)?;
            return match sign {
                b'+' => Some(operand),
                b'-' => self.node(start, Head::Operator(Operator::Negate), vec![operand]),
                _ => self.node(start, Head::Operator(Operator::Not), vec![operand]),
            };
        }
        let mut tree = self.primary()?;
        loop {
            self.scanner.skip(Context::Expression);
            if self.scanner.eat(b'[') {
                let index = self.expression(0)?;
                self.close(b']')?;
                tree = self.node(start, Head::Operator(Operator::Index), vec![tree, index])?;
            } else if self.scanner.byte_at(1) != b'.' && self.scanner.eat(b'.') {
                self.scanner.skip(Context::Expression);
                let name = self.scanner.name();
                if name.is_empty() {
                    return self
                        .scanner
                        .expected("a method's name", "a method call looks like `$x.len()`");
                }
                self.scanner.skip(Context::Expression);
                let operands = if self.scanner.eat(b'(') {
                    self.items(vec![tree], b')')?
                } else {
                    vec![tree]
                };
                tree = self.node(start, Head::Function(name.into()), operands)?;
            } else {
                return Some(tree);
            }
        }
    }

    /// Appends to `items` the expressions up to the closing bracket, and passes over that.
    fn items(&mut self, mut items: Vec<Tree>, closing: u8) -> Option<Vec<Tree>> {
        loop {
            self.scanner.skip(Context::Expression);
            if self.scanner.eat(closing) {
                return Some(items);
            }
            items.push(self.expression(0)?);
            if !self.scanner.eat(b',') {
                return self.close(closing).map(|()| items);
            }
        }
    }

    fn primary(&mut self) -> Option<Tree> {
        let start = self.scanner.at;
        let form = match self.scanner.byte() {
            b'0'..=b'9' | b'-' | b'+' => Form::Literal(self.scanner.number(Context::Expression)?),
            b'@' => Form::Literal(self.scanner.date_or_time()?),
            b'$' => Form::Variable(self.scanner.variable()?),
            b'(' => {
                self.scanner.at += 1;
                let inner = self.expression(0)?;
                return self.close(b')').map(|()| inner);
            }
            b'[' => {
                self.scanner.at += 1;
                let items = self.items(Vec::new(), b']')?;
                return self.node(start, Head::Operator(Operator::List), items);
            }
            _ if self.scanner.at_word() => return self.named(),
            _ => match self.scanner.letter().and_then(closing_quote) {
                Some(closing) => Form::Literal(Literal::Text(self.scanner.quoted(closing)?)),
                None => {
                    return self
                        .scanner
                        .expected("an expression", "an expression looks like `$x + 1`");
                }
            },
        };
        Some(Tree::new(self.scanner.span_from(start), form, 0))
    }

    /// Reads what begins with a word: an `if`, a boolean, `_` or a call.
    fn named(&mut self) -> Option<Tree> {
        let start = self.scanner.at;
        let word = self.scanner.name();
        let span = self.scanner.span_from(start);
        if word == "if" {
            return self.conditional(start);
        }
        if word == "_" {
            return Some(Tree::new(span, Form::Wildcard, 0));
        }
        if let Some(literal) = boolean(word) {
            return Some(Tree::new(span, Form::Literal(literal), 0));
        }
        self.scanner.skip(Context::Expression);
        if self.scanner.eat(b'(') {
            let arguments = self.items(Vec::new(), b')')?;
            return self.node(start, Head::Function(word.into()), arguments);
        }
        let hint = format!("write `${word}` for a variable, or `\"{word}\"` for text");
        self.scanner.report(
            span,
            format!("`{word}` is a bare word in an expression"),
            hint,
        )
    }

    fn conditional(&mut self, start: usize) -> Option<Tree> {
        let mut parts = vec![self.expression(0)?, self.block()?];
        if self.eat_word("else") {
            let inner = self.scanner.at;
            parts.push(if self.eat_word("if") {
                self.nested(|parser| parser.conditional(inner))?
            } else {
                self.block()?
            });
        }
        self.node(start, Head::Operator(Operator::If), parts)
    }

    fn block(&mut self) -> Option<Tree> {
        self.scanner.skip(Context::Expression);
        if !self.scanner.eat(b'{') {
            return self
                .scanner
                .expected("`{`", "a choice looks like `if $x > 0 { 1 } else { 0 }`");
        }
        let inner = self.expression(0)?;
        self.close(b'}').map(|()| inner)
    }
}
