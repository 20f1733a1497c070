//! Cutting a file into parts of whole lines.
//!
//! The parts are of equal size, and each cut is moved on to the start of a line. So every line is in
//! exactly one part, and no reader needs to know of the others.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

/// The number of a part, from 0, and how many parts there are.
pub(super) type Part = (usize, usize);

/// Where the first line starts that starts at `byte` or later.
fn line_start(file: &mut File, byte: u64) -> io::Result<u64> {
    let Some(before) = byte.checked_sub(1) else {
        return Ok(0);
    };
    file.seek(SeekFrom::Start(before))?;
    Ok(before + BufReader::new(file).skip_until(b'\n')? as u64)
}

/// Gives the byte at which a part starts, and a reader of just that part. The first `skipped` bytes
/// of the file are in no part.
pub(super) fn open_part(
    path: &Path,
    skipped: u64,
    (part, parts): Part,
) -> io::Result<(u64, io::Take<File>)> {
    let mut file = File::open(path)?;
    let size = u128::from(file.metadata()?.len());
    let mut boundary = |part: usize| -> io::Result<u64> {
        let byte = (size * part as u128 / parts as u128) as u64;
        Ok(line_start(&mut file, byte)?.max(skipped))
    };
    let start = boundary(part)?;
    let end = boundary(part + 1)?;
    file.seek(SeekFrom::Start(start))?;
    Ok((start, file.take(end.saturating_sub(start))))
}
