//! Reads words, numbers and quoted text. There is no stream of tokens: what a token is depends on
//! its context, so the parser asks for each.
//!
//! A method that gives `None` has reported a problem.

use super::{Context, Literal, Problem, Span};
use crate::value::{Scalar, nfc};
use smol_str::SmolStr;
use unicode_normalization::char::is_combining_mark;

pub(super) struct Scanner<'a> {
    pub text: &'a str,
    /// The offset in `text` of the next byte to read.
    pub at: usize,
    /// The position of the text's first byte among all the sources, from which spans are counted.
    pub base: usize,
    pub problems: Vec<Problem>,
    /// Set by an error after which brackets cannot be trusted. The top-level term is then given up.
    pub lost: bool,
}

pub(super) fn is_word_letter(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_' || is_combining_mark(letter)
}

pub(super) fn closing_quote(opening: char) -> Option<char> {
    match opening {
        '"' | '\'' | '`' => Some(opening),
        '“' => Some('”'),
        '‘' => Some('’'),
        '«' => Some('»'),
        _ => None,
    }
}

#[inline]
pub(super) fn normalised(text: &str) -> SmolStr {
    if text.is_ascii() {
        SmolStr::new(text)
    } else {
        SmolStr::new(nfc(text))
    }
}

static IS_WORD_BYTE: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0u8;
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_';
        byte += 1;
    }
    table
};

impl<'a> Scanner<'a> {
    /// The byte at `offset` from the next one, or 0 past the end.
    #[inline]
    pub fn byte_at(&self, offset: usize) -> u8 {
        self.text
            .as_bytes()
            .get(self.at + offset)
            .copied()
            .unwrap_or(0)
    }

    #[inline]
    pub fn byte(&self) -> u8 {
        self.byte_at(0)
    }

    pub fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    pub fn letter(&self) -> Option<char> {
        self.rest().chars().next()
    }

    #[inline]
    pub fn at_end(&self) -> bool {
        self.at >= self.text.len()
    }

    /// Passes over the next byte if it is this one, and tells whether it was.
    #[inline]
    pub fn eat(&mut self, byte: u8) -> bool {
        let found = self.byte() == byte;
        self.at += usize::from(found);
        found
    }

    pub fn bump(&mut self) {
        self.at += self.letter().map_or(0, char::len_utf8);
    }

    #[inline]
    pub fn span_from(&self, start: usize) -> Span {
        Span::new(self.base + start, self.base + self.at)
    }

    /// The span of the next character.
    pub fn here(&self) -> Span {
        Span::new(
            self.base + self.at,
            self.base + self.at + self.letter().map_or(0, char::len_utf8),
        )
    }

    #[cold]
    pub fn report<T>(
        &mut self,
        span: Span,
        message: impl Into<String>,
        hint: impl Into<String>,
    ) -> Option<T> {
        self.problems.push(Problem::error(span, message).hint(hint));
        None
    }

    #[cold]
    pub fn expected<T>(&mut self, what: &str, hint: &str) -> Option<T> {
        let found = match self.letter() {
            Some(letter) => format!("`{}`", letter.escape_debug()),
            None => "the end of the text".into(),
        };
        self.report(self.here(), format!("expected {what}, found {found}"), hint)
    }

    /// Skips space and comments. `%` starts a comment only outside expressions.
    #[inline]
    pub fn skip(&mut self, context: Context) {
        loop {
            match self.byte() {
                b' ' | b'\t'..=b'\r' => self.at += 1,
                b'%' | b'/' | 0x80.. => {
                    if !self.skip_rare(context) {
                        return;
                    }
                }
                _ => return,
            }
        }
    }

    /// Skips one comment or one space that is not ASCII. Tells whether skipping should go on.
    fn skip_rare(&mut self, context: Context) -> bool {
        let rest = self.rest();
        if rest.starts_with("//") || (rest.starts_with('%') && context == Context::Term) {
            self.at += rest.find(['\n', '\r']).unwrap_or(rest.len());
        } else if let Some(comment) = rest.strip_prefix("/*") {
            let Some(length) = comment.find("*/") else {
                self.report::<()>(
                    self.here(),
                    "this comment is not closed",
                    "end it with `*/`",
                );
                self.at = self.text.len();
                self.lost = true;
                return false;
            };
            self.at += length + 4;
        } else if rest.starts_with(|letter: char| letter.is_whitespace() || letter == '\u{FEFF}') {
            self.bump();
        } else {
            return false;
        }
        true
    }

    #[inline]
    pub fn at_word(&self) -> bool {
        IS_WORD_BYTE[self.byte() as usize]
            || (self.byte() >= 0x80 && self.letter().is_some_and(is_word_letter))
    }

    /// Reads letters, digits and `_`.
    #[inline]
    pub fn name(&mut self) -> &'a str {
        let start = self.at;
        loop {
            while IS_WORD_BYTE[self.byte() as usize] {
                self.at += 1;
            }
            if self.byte() < 0x80 || !self.at_word() {
                return &self.text[start..self.at];
            }
            self.bump();
        }
    }

    /// A name that may also have `-` and `.` inside it.
    #[inline(always)]
    pub fn word(&mut self) -> &'a str {
        // Most words are ASCII letters and digits up to a sign that cannot be part of one.
        let rest = &self.text.as_bytes()[self.at..];
        match rest.iter().position(|&byte| !IS_WORD_BYTE[byte as usize]) {
            Some(length) if !matches!(rest[length], b'-' | b'.' | 0x80..) => {
                self.at += length;
                &self.text[self.at - length..self.at]
            }
            _ => self.any_word(),
        }
    }

    #[inline(never)]
    fn any_word(&mut self) -> &'a str {
        let start = self.at;
        loop {
            self.name();
            let end = self.at;
            while matches!(self.byte(), b'-' | b'.') {
                self.at += 1;
            }
            if self.at == end || !self.at_word() {
                self.at = end;
                return &self.text[start..end];
            }
        }
    }

    /// The name after the `$` that the scanner stands on.
    pub fn variable(&mut self) -> Option<SmolStr> {
        self.at += 1;
        let start = self.at;
        while self.eat(b'$') {}
        if self.name().is_empty() {
            return self.expected(
                "a variable's name",
                "a variable is `$` and then letters, digits or `_`",
            );
        }
        Some(normalised(&self.text[start..self.at]))
    }

    fn digits(&mut self, context: Context) {
        while self.byte().is_ascii_digit()
            || (context == Context::Expression && self.byte() == b'_')
        {
            self.at += 1;
        }
    }

    /// A number with its sign. Expressions also have Rhai's `1_000`, `0xff`, `0o17`, `0b11` and
    /// `1.`.
    #[inline(always)]
    pub fn number(&mut self, context: Context) -> Option<Literal> {
        // Most numbers are a few digits that end an argument, and this many cannot overflow.
        const SAFE_DIGITS: usize = 18;
        let mut length = 0;
        let mut int = 0;
        while length < SAFE_DIGITS && self.byte_at(length).is_ascii_digit() {
            int = 10 * int + i64::from(self.byte_at(length) - b'0');
            length += 1;
        }
        if length > 0 && matches!(self.byte_at(length), b',' | b')') {
            self.at += length;
            return Some(Literal::Scalar(Scalar::Int(int)));
        }
        self.any_number(context)
    }

    #[inline(never)]
    fn any_number(&mut self, context: Context) -> Option<Literal> {
        let start = self.at;
        self.at += usize::from(matches!(self.byte(), b'-' | b'+'));
        let radix = match (self.byte(), self.byte_at(1)) {
            (b'0', b'x') if context == Context::Expression => 16,
            (b'0', b'o') if context == Context::Expression => 8,
            (b'0', b'b') if context == Context::Expression => 2,
            _ => 10,
        };
        if radix != 10 {
            return self.prefixed_integer(start, radix);
        }
        self.digits(context);
        let whole_end = self.at;
        let after = self.byte_at(1);
        let ends_bare = context == Context::Expression
            && after != b'.'
            && after < 0x80
            && !IS_WORD_BYTE[after as usize];
        if self.byte() == b'.' && (after.is_ascii_digit() || ends_bare) {
            self.at += 1;
            self.digits(context);
        }
        let exponent = 1 + usize::from(matches!(self.byte_at(1), b'-' | b'+'));
        if matches!(self.byte(), b'e' | b'E') && self.byte_at(exponent).is_ascii_digit() {
            self.at += exponent;
            self.digits(context);
        }
        let goes_on = context == Context::Term
            && matches!(self.byte(), b'-' | b'.')
            && IS_WORD_BYTE[self.byte_at(1) as usize];
        if self.at_word()
            && let Some(literal) = self.suffixed_number(start, context)
        {
            return literal;
        }
        if self.at_word() || goes_on {
            self.word();
            return self.not_a_number(start);
        }
        let written = &self.text[start..self.at];
        let plain = if context == Context::Expression {
            written.replace('_', "").into()
        } else {
            std::borrow::Cow::Borrowed(written)
        };
        let number = if self.at == whole_end {
            match plain.parse() {
                Ok(int) => Scalar::Int(int),
                Err(_) => {
                    return self.out_of_range(
                        start,
                        "integers have 64 bits; write a float, or quote it as text",
                    );
                }
            }
        } else {
            match plain.parse::<f64>() {
                Ok(float) if float.is_finite() => Scalar::Float(float),
                _ => return self.out_of_range(start, "floats reach about 1.8e308"),
            }
        };
        Some(Literal::Scalar(number))
    }

    /// Reads an integer from its `0x`, `0o` or `0b` on. Its sign, if it has one, is at `start`.
    fn prefixed_integer(&mut self, start: usize, radix: u32) -> Option<Literal> {
        let sign = &self.text[start..self.at];
        self.at += 2;
        let digits = format!("{sign}{}", self.name().replace('_', ""));
        match i64::from_str_radix(&digits, radix) {
            Ok(int) => Some(Literal::Scalar(Scalar::Int(int))),
            Err(_) => self.not_a_number(start),
        }
    }

    #[cold]
    fn out_of_range<T>(&mut self, start: usize, hint: &str) -> Option<T> {
        self.report(self.span_from(start), "this number is out of range", hint)
    }

    fn not_a_number<T>(&mut self, start: usize) -> Option<T> {
        let written = &self.text[start..self.at];
        let mut hint = format!("text that starts with a digit needs quotes: \"{written}\"");
        if let [b'0'..=b'9', _, _, _, b'-', _, _, b'-', ..] = written.as_bytes() {
            hint = format!("a date or a time has `@` before it, and {hint}");
        }
        let unit = written.trim_start_matches(|own: char| own.is_ascii_digit() || own == '.');
        if matches!(
            unit,
            "w" | "sec" | "secs" | "mins" | "hr" | "hrs" | "day" | "days" | "hours"
        ) {
            hint = format!("the units of a duration are d, h, min, s, ms and us, and {hint}");
        }
        self.report(
            self.span_from(start),
            format!("`{written}` is not a number"),
            hint,
        )
    }

    /// The text between the quote that the scanner stands on and `closing`.
    pub fn quoted(&mut self, closing: char) -> Option<SmolStr> {
        let opening = self.here();
        let raw = closing == '`';
        self.bump();
        let mut text = String::new();
        let mut sound = true;
        loop {
            let rest = self.rest();
            let stop = rest
                .find(|letter| letter == closing || (!raw && matches!(letter, '\\' | '\n' | '\r')));
            let part = &rest[..stop.unwrap_or(rest.len())];
            self.at += part.len();
            if self.letter() == Some(closing) {
                self.bump();
                if !sound {
                    return None;
                }
                return Some(if raw {
                    normalised(&part.replace("\r\n", "\n"))
                } else if text.is_empty() {
                    normalised(part)
                } else {
                    normalised(&(text + part))
                });
            }
            if self.byte() != b'\\' {
                self.lost = true;
                let lines = if raw {
                    ""
                } else {
                    " on this line; text of several lines goes between backticks"
                };
                return self.report(
                    opening,
                    "the quote is not closed",
                    format!("end it with {closing}{lines}"),
                );
            }
            text.push_str(part);
            match self.escape() {
                Some(letter) => text.push(letter),
                None => sound = false,
            }
        }
    }

    /// Reads the escape whose backslash the scanner stands on.
    fn escape(&mut self) -> Option<char> {
        let start = self.at;
        self.at += 1;
        let letter = self
            .letter()
            .filter(|letter| !matches!(letter, '\n' | '\r'));
        self.at += letter.map_or(0, char::len_utf8);
        let meant = match letter {
            Some('n') => Some('\n'),
            Some('t') => Some('\t'),
            Some('r') => Some('\r'),
            Some('\\' | '"' | '\'' | '”' | '’' | '»') => letter,
            Some('u') if self.eat(b'{') => {
                let code = u32::from_str_radix(self.name(), 16).ok();
                match code {
                    Some(code) if self.eat(b'}') => char::from_u32(code),
                    _ => None,
                }
            }
            _ => None,
        };
        let hint =
            r#"the escapes are \n \t \r \\ \" \' and \u{…}; text between backticks has none"#;
        meant.or_else(|| self.report(self.span_from(start), "unknown escape", hint))
    }
}
