//! Reads the literals of decimals, durations, dates and times.

use super::scanner::Scanner;
use super::{Context, Literal};
use crate::value::{Duration, Scalar, Spelling};

/// In a shape, this stands for any digit.
const DIGIT: u8 = b'0';

impl Scanner<'_> {
    /// Reads on from the letter after a number that began at `start`, if that begins `dec` or a unit
    /// of time. The outer `None` means that it does not.
    pub(super) fn suffixed_number(
        &mut self,
        start: usize,
        context: Context,
    ) -> Option<Option<Literal>> {
        let digits_end = self.at;
        self.name();
        // A later part of a duration may have a fraction. In an expression, any other point begins a method.
        while self.byte() == b'.' && self.byte_at(1).is_ascii_digit() {
            self.at += 1;
            self.name();
        }
        let goes_on = context == Context::Term
            && matches!(self.byte(), b'-' | b'.')
            && self.byte_at(1).is_ascii_alphanumeric();
        let suffix = &self.text[digits_end..self.at];
        let unit = suffix.split(|own: char| own.is_ascii_digit()).next();
        let is_duration = matches!(unit, Some("d" | "h" | "min" | "m" | "s" | "ms" | "us"));
        if goes_on || !(is_duration || suffix == "dec") {
            self.at = digits_end;
            return None;
        }
        let written = &self.text[start..self.at];
        let plain = written.replace('_', "");
        let (what, read) = match plain.strip_suffix("dec").filter(|_| !is_duration) {
            Some(digits) => {
                let decimal = Spelling::parse(digits).and_then(Spelling::to_decimal);
                let read = decimal.map(Scalar::Decimal).map_err(|why| why.to_string());
                ("a decimal", read)
            }
            None => ("a duration", Duration::read(&plain).map(Scalar::Duration)),
        };
        Some(match read {
            Ok(scalar) => Some(Literal::Scalar(scalar)),
            Err(mut hint) => {
                if is_duration {
                    hint += &format!("; text that starts with a digit needs quotes: \"{written}\"");
                }
                self.report(
                    self.span_from(start),
                    format!("`{written}` is not {what}"),
                    hint,
                )
            }
        })
    }

    /// Passes over text of this shape, and tells whether it was there.
    fn eat_shape(&mut self, shape: &[u8]) -> bool {
        let fits = |(offset, &wanted): (usize, &u8)| match wanted {
            DIGIT => self.byte_at(offset).is_ascii_digit(),
            _ => self.byte_at(offset).eq_ignore_ascii_case(&wanted),
        };
        let found = shape.iter().enumerate().all(fits);
        self.at += if found { shape.len() } else { 0 };
        found
    }

    /// Reads the date or the time whose `@` the scanner stands on.
    pub(super) fn date_or_time(&mut self) -> Option<Literal> {
        const HINT: &str = "a date looks like @2026-12-21, and a time like @2026-12-21T09:30Z or \
                            @2026-12-21T11:30:15+02:00; other text with `@` needs quotes";
        let start = self.at;
        self.at += 1;
        let has_date = self.eat_shape(b"0000-00-00");
        let has_time = has_date && self.eat_shape(b"T00:00");
        if has_time {
            if self.eat_shape(b":00") && self.eat_shape(b".0") {
                (1..6).for_each(|_| _ = self.eat_shape(b"0"));
            }
            let offsets: [&[u8]; 5] = [b"Z", b"+00:00", b"-00:00", b"+0000", b"-0000"];
            offsets.into_iter().any(|offset| self.eat_shape(offset));
        }
        if !has_date || self.at_word() || self.byte() == b':' {
            self.word();
            let message = "this is not a date, or a time to the microsecond";
            return self.report(self.span_from(start), message, HINT);
        }
        let written = &self.text[start + 1..self.at];
        let read = match has_time {
            true => written.parse().map(Scalar::Time),
            false => written.parse().map(Scalar::Date),
        };
        match read {
            Ok(scalar) => Some(Literal::Scalar(scalar)),
            Err(why) => self.report(self.span_from(start), why.to_string(), HINT),
        }
    }
}
