//! Decoding a file's bytes to text.
//!
//! The encoding is the first of these that there is: that of a byte-order mark, the one that the
//! caller names, that of an XML declaration, and a guess from the bytes.

use super::{Flaw, Remarks};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1251, WINDOWS_1252};

/// With fewer bytes beyond ASCII, the detector's choice among the one-byte encodings is little
/// better than chance.
const ENOUGH_TO_DETECT: usize = 200;

/// The encoding that an XML declaration names.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let line = String::from_utf8_lossy(
        bytes
            .strip_prefix(b"<?xml")?
            .split(|&byte| byte == b'>')
            .next()?,
    );
    let (_, after) = line.split_once("encoding")?;
    let label = after.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|found| found.output_encoding() != UTF_8)
}

/// Recognises UTF-16 that has no byte-order mark: ASCII in it has a zero in every other byte.
pub(super) fn guess_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(512)];
    let [even, odd] = [0, 1].map(|side| {
        start
            .iter()
            .skip(side)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    });
    let is_wide = even.max(odd) * 8 > start.len() && even.min(odd) * 8 < even.max(odd);
    is_wide.then_some(if odd > even { UTF_16LE } else { UTF_16BE })
}

/// Guesses the encoding of bytes that are not Unicode, from a sample that starts a little before
/// the first one beyond ASCII.
fn guess_legacy(bytes: &[u8]) -> &'static Encoding {
    let first = bytes.iter().position(|byte| !byte.is_ascii()).unwrap_or(0);
    let sample = &bytes[first.saturating_sub(64)..];
    let sample = &sample[..sample.len().min(1 << 20)];
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let is_last = false;
    detector.feed(sample, is_last);
    if sample.iter().filter(|byte| !byte.is_ascii()).count() >= ENOUGH_TO_DETECT {
        return detector.guess(None, Utf8Detection::Deny);
    }
    // Cyrillic letters come in whole words, and accented ones among plain ones.
    let pairs = |is_pair: fn(u8, u8) -> bool| {
        sample
            .windows(2)
            .filter(|two| is_pair(two[0], two[1]))
            .count()
    };
    let mixed = pairs(|a, b| a.max(b) >= 0xC0 && a.min(b).is_ascii_alphabetic());
    if pairs(|a, b| a.min(b) >= 0xC0) > mixed {
        WINDOWS_1251
    } else {
        WINDOWS_1252
    }
}

/// Whether it is UTF-8 with a few bad bytes, which no other encoding would read right.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let mut good = 0;
    let mut bad = 0;
    for chunk in bytes.utf8_chunks() {
        good += chunk
            .valid()
            .chars()
            .filter(|letter| !letter.is_ascii())
            .count();
        bad += chunk.invalid().len();
    }
    good >= bad
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    if let Some(utf16) = guess_utf16(bytes) {
        utf16
    } else if std::str::from_utf8(bytes).is_ok() || is_mostly_utf8(bytes) {
        UTF_8
    } else {
        guess_legacy(bytes)
    }
}

/// The first word that is not all ASCII. From it a reader can tell whether the encoding has been guessed right.
fn word_beyond_ascii(text: &str) -> Option<String> {
    const MOST_LETTERS: usize = 30;
    let is_border = |letter: char| letter.is_ascii() && !letter.is_alphanumeric();
    let word = text.split(is_border).find(|word| !word.is_ascii())?;
    Some(word.chars().take(MOST_LETTERS).collect())
}

/// Decodes a file. A failure comes with the text as far as it can be shown.
pub(super) fn decode(
    bytes: Vec<u8>,
    label: Option<&str>,
    remarks: &mut Remarks,
) -> Result<String, (Flaw, String)> {
    let refuse = |message: &str, hint: &str| (Flaw::at(0, message).hint(hint), String::new());
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err(refuse("this is UTF-32", "save the file as UTF-8"));
    }
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    let unknown = || {
        refuse(
            "`--encoding` names no encoding",
            "try utf-8, utf-16, windows-1252 or windows-1251",
        )
    };
    let named = label
        .map(|label| known(label).ok_or_else(unknown))
        .transpose()?;
    let (marked, mark_bytes) = Encoding::for_bom(&bytes).unzip();
    let given = marked.or(named).or_else(|| declared(&bytes));
    let encoding = given.unwrap_or_else(|| guess(&bytes));
    let bytes = match String::from_utf8(bytes) {
        Ok(text) if encoding == UTF_8 && marked.is_none() => return Ok(text),
        Ok(text) => text.into_bytes(),
        Err(error) => error.into_bytes(),
    };
    let (text, is_malformed) =
        encoding.decode_without_bom_handling(&bytes[mark_bytes.unwrap_or(0)..]);
    if is_malformed {
        let flaw = Flaw::at(
            text.find('\u{FFFD}').unwrap_or(0),
            format!("this is not {} text", encoding.name()),
        );
        return Err((
            flaw.hint("save the file as UTF-8, or name its encoding with `--encoding`"),
            text.into(),
        ));
    }
    if given.is_none() && encoding != UTF_8 {
        let example = word_beyond_ascii(&text).map(|word| format!(", which gives {word:?}"));
        remarks.add(format!(
            "it is not UTF-8, and is read as {}{}; `--encoding` names another",
            encoding.name(),
            example.unwrap_or_default()
        ));
    }
    Ok(text.into())
}
