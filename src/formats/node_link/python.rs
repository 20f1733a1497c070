//! A literal of Python as JSON.

use crate::formats::json::to_json;
use std::iter::Peekable;
use std::str::Chars;

type Letters<'a> = Peekable<Chars<'a>>;

/// The text of a string whose opening quote has been taken.
fn string(letters: &mut Letters<'_>, quote: char) -> Option<String> {
    let mut text = String::new();
    loop {
        let escaped = match letters.next()? {
            letter if letter == quote => return Some(text),
            '\\' => letters.next()?,
            letter => {
                text.push(letter);
                continue;
            }
        };
        let mut coded = |digits: usize| {
            let digits: String = letters.by_ref().take(digits).collect();
            char::from_u32(u32::from_str_radix(&digits, 16).ok()?)
        };
        text.push(match escaped {
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'x' => coded(2)?,
            'u' => coded(4)?,
            'U' => coded(8)?,
            other => other,
        });
    }
}

/// A tuple is a list, and `np.float64(0.5)` is the number in it. `None`, `nan` and `inf` are null. What is no
/// literal gives `None`, or else text that is no JSON.
pub(super) fn to_json_text(literal: &str) -> Option<String> {
    let mut out = String::new();
    // For each open parenthesis, what is to close it.
    let mut closers = Vec::new();
    let mut letters = literal.chars().peekable();
    let is_of_word =
        |letter: &char| letter.is_alphanumeric() || matches!(letter, '_' | '.' | '-' | '+');
    while let Some(letter) = letters.next() {
        match letter {
            '\'' | '"' => out.push_str(&to_json(&string(&mut letters, letter)?)),
            '(' => {
                out.push('[');
                closers.push("]");
            }
            ')' => {
                out.truncate(out.trim_end_matches(',').len());
                out.push_str(closers.pop()?);
            }
            _ if is_of_word(&letter) => {
                let mut word = String::from(letter);
                word.extend(std::iter::from_fn(|| letters.next_if(is_of_word)));
                match &*word {
                    "True" | "np.True_" => out.push_str("true"),
                    "False" | "np.False_" => out.push_str("false"),
                    "None" | "nan" | "inf" | "-inf" => out.push_str("null"),
                    _ if word.starts_with("np.") && letters.next_if_eq(&'(').is_some() => {
                        closers.push("")
                    }
                    _ => out.push_str(&word),
                }
            }
            _ => out.push(letter),
        }
    }
    Some(out)
}
