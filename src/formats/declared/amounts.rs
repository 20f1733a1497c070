//! Numbers as people type them: `$1,250.50`, `1.250,50 €`, `(12.00)`, `47%`.

use super::column::{ColumnType, Way};
use crate::value::{Scalar, Spelling};

const NO_NUMBER: &str = "it should look like 1250.50, $1,250.50 or 47%";

/// The usual codes of ISO 4217. Any three capitals would let in `5 MIO` and `ABC123`.
const CODES: &str = "AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP GHS HKD HUF IDR ILS INR \
    ISK JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB TRY TWD \
    UAH USD VND ZAR";

fn is_currency_sign(letter: char) -> bool {
    matches!(letter, '$' | '¢'..='¥' | '฿' | '\u{20A0}'..='\u{20C0}')
}

/// Whether it is a sign such as `€` or `US$`, or a code such as `EUR`. Other letters may be a unit, as in
/// `5k`, which must not be dropped.
fn is_currency(text: &str) -> bool {
    let letters = text.trim_end_matches(is_currency_sign);
    let is_upper = letters.bytes().all(|byte| byte.is_ascii_uppercase());
    match text[letters.len()..].chars().count() {
        0 => {
            (is_upper && CODES.split(' ').any(|code| code == text))
                || matches!(text, "kr" | "zł" | "Kč" | "Ft")
        }
        1 => is_upper && letters.len() <= 2,
        _ => false,
    }
}

/// What stands before the digits, the digits with their marks, and what stands after them.
fn split(cell: &str) -> Option<[&str; 3]> {
    let start = cell.find(|letter: char| letter.is_ascii_digit() || matches!(letter, '.' | ','))?;
    let end = cell.rfind(|letter: char| letter.is_ascii_digit())? + 1;
    Some([&cell[..start], cell.get(start..end)?, &cell[end..]])
}

fn is_decoration(letter: char) -> bool {
    letter.is_whitespace() || matches!(letter, '+' | '-' | '\u{2212}' | '(' | ')' | '%')
}

pub(super) fn currency(cell: &str) -> Option<&str> {
    let [before, _, after] = split(cell)?;
    let mut both = [before, after].into_iter();
    both.find_map(|own| Some(own.trim_matches(is_decoration)).filter(|own| is_currency(own)))
}

pub(super) fn read(cell: &str, way: Way) -> Result<Spelling, String> {
    let [before, digits, after] = split(cell).ok_or(NO_NUMBER)?;
    let around = format!("{before}0{after}").replacen(currency(cell).unwrap_or_default(), "", 1);
    let around = around
        .replace(char::is_whitespace, "")
        .replace('\u{2212}', "-");
    let (sign, shift) = match &*around {
        "0" | "+0" => (1, 0),
        "-0" | "0-" | "(0)" => (-1, 0),
        "0%" | "+0%" => (1, 2),
        "-0%" | "(0%)" | "(0)%" => (-1, 2),
        _ => return Err(NO_NUMBER.into()),
    };
    let plain = without_groups(digits, way).ok_or(NO_NUMBER)?;
    let number = Spelling::parse(&plain).map_err(|why| why.to_string())?;
    Ok(Spelling {
        coefficient: sign * number.coefficient,
        exponent: number.exponent - shift,
    })
}

/// The digits with a point for their decimal mark, and nothing between their thousands.
fn without_groups(digits: &str, way: Way) -> Option<String> {
    let (mark, other) = match way {
        Way::First => ('.', ','),
        Way::Second => (',', '.'),
    };
    let end = digits.find([mark, 'e', 'E']).unwrap_or(digits.len());
    let (whole, rest) = digits.split_at(end);
    let separators = [other, ' ', '\u{A0}', '\u{202F}', '\'', '’'];
    let groups: Vec<&str> = whole.split(separators).collect();
    // In India the groups before the last have two digits.
    let is_grouped_well = match &groups[..] {
        [first, middle @ .., last] => {
            let has_only = |length: usize| middle.iter().all(|group| group.len() == length);
            let begins_well = (1..=3).contains(&first.len()) && !first.starts_with('0');
            begins_well && (has_only(3) || (has_only(2) && first.len() < 3)) && last.len() == 3
        }
        _ => true,
    };
    (is_grouped_well && !rest.contains(other))
        .then(|| [groups.concat(), rest.replace(mark, ".")].concat())
}

/// The number as one of the three types of number.
pub(super) fn convert(number: Spelling, kind: ColumnType) -> Result<Scalar, String> {
    match kind {
        ColumnType::Int => {
            let int = number.to_int().map(Scalar::Int);
            int.ok_or_else(|| "it is not a whole number of 64 bits".into())
        }
        ColumnType::Float => {
            let float = Some(number.to_float()).filter(|float| float.is_finite());
            float
                .map(Scalar::Float)
                .ok_or_else(|| "it is too large".into())
        }
        _ => {
            let decimal = number.to_decimal().map(Scalar::Decimal);
            decimal.map_err(|why| why.to_string())
        }
    }
}
