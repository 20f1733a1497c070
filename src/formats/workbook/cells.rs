//! The cells of a sheet, each as text that reads back as its value.

use crate::formats::grid::CellKind;
use crate::formats::{Reading, unpack};
use crate::value::{Duration, Map};
use calamine::{Data, Dimensions, ExcelDateTime, ExcelDateTimeType};
use smol_str::{SmolStr, format_smolstr};
use std::fmt;

/// Both count from 0. `Display` gives the likes of `B7`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Place {
    pub row: u32,
    pub column: u32,
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut letters = String::new();
        let mut rest = u64::from(self.column) + 1;
        while rest > 0 {
            letters.insert(0, char::from(b'A' + ((rest - 1) % 26) as u8));
            rest = (rest - 1) / 26;
        }
        write!(out, "{letters}{}", u64::from(self.row) + 1)
    }
}

#[derive(Clone)]
pub(super) struct Cell {
    pub place: Place,
    pub kind: CellKind,
    pub text: SmolStr,
}

/// The cells that have a value, and the places of those that need a remark.
#[derive(Default)]
pub(super) struct Cells {
    filled: Vec<Cell>,
    pub errors: Vec<Place>,
    pub uncomputed: Vec<Place>,
    pub merged: Vec<Place>,
    pub padded: Vec<Place>,
    /// The size of the file.
    packed: usize,
    /// What the cells take. One shared text may stand in any number of them.
    unpacked: usize,
    has_decimal_comma: bool,
}

fn of_moment(moment: ExcelDateTime) -> (CellKind, SmolStr) {
    const MILLISECONDS_IN_A_DAY: f64 = 86_400_000.0;
    let days = moment.as_f64();
    // A time of day with no date is what has passed since midnight.
    if moment.is_duration() || (0.0..1.0).contains(&days) {
        let milliseconds = (days * MILLISECONDS_IN_A_DAY).round() as i64;
        let duration = Duration::from_micros(milliseconds.saturating_mul(1000));
        return (CellKind::Duration, format_smolstr!("{duration}"));
    }
    // Excel shows no date before its epoch, but other programs write them, as negative numbers. The calendar
    // repeats every 400 years, so such a date is read 2,000 years later and then moved back.
    const DAYS_IN_2000_YEARS: f64 = 5.0 * 146_097.0;
    let is_of_1904 = moment == ExcelDateTime::new(days, ExcelDateTimeType::DateTime, true);
    let (shift, years_back) = if days < 0.0 {
        (DAYS_IN_2000_YEARS, 2000)
    } else {
        (0.0, 0)
    };
    let shifted = ExcelDateTime::new(days + shift, ExcelDateTimeType::DateTime, is_of_1904);
    let (year, month, day, hour, minute, second, millisecond) = shifted.to_ymd_hms_milli();
    let year = i32::from(year) - years_back;
    let date = format_smolstr!("{year:04}-{month:02}-{day:02}");
    match (hour, minute, second, millisecond) {
        (0, 0, 0, 0) => (CellKind::Date, date),
        (.., 0) => (
            CellKind::Time,
            format_smolstr!("{date} {hour:02}:{minute:02}:{second:02}"),
        ),
        _ => (
            CellKind::Time,
            format_smolstr!("{date} {hour:02}:{minute:02}:{second:02}.{millisecond:03}"),
        ),
    }
}

impl Cells {
    /// `has_decimal_comma` is what the caller has said of the numbers that are stored as text. All others are then
    /// written so too.
    pub fn new(packed: usize, has_decimal_comma: bool) -> Self {
        Self {
            packed,
            has_decimal_comma,
            ..Self::default()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.filled.is_empty()
    }

    /// A workbook has one type for all numbers, so a whole one is taken for an integer.
    fn of_number(&self, number: f64) -> SmolStr {
        const EXACT: f64 = (1u64 << 53) as f64;
        if number.fract() == 0.0 && number.abs() <= EXACT {
            return format_smolstr!("{}", number as i64);
        }
        let text = format_smolstr!("{number:?}");
        if self.has_decimal_comma {
            text.replace('.', ",").into()
        } else {
            text
        }
    }

    pub fn add(&mut self, place: Place, data: &Data) -> Reading<()> {
        let (kind, text) = match data {
            Data::Empty => return Ok(()),
            Data::String(text) if text.is_empty() => return Ok(()),
            Data::Error(_) => {
                self.errors.push(place);
                return Ok(());
            }
            Data::String(text) => (CellKind::Text, text.into()),
            Data::Int(int) => (CellKind::Number, format_smolstr!("{int}")),
            Data::Float(number) => (CellKind::Number, self.of_number(*number)),
            Data::Bool(flag) => (CellKind::Bool, format_smolstr!("{flag}")),
            Data::DateTime(moment) => of_moment(*moment),
            Data::DateTimeIso(text) => match text.trim_end_matches("T00:00:00") {
                time if time.contains('T') => (CellKind::Time, time.into()),
                clock if clock.contains(':') => (CellKind::Duration, clock.into()),
                date => (CellKind::Date, date.into()),
            },
            Data::DurationIso(text) => (CellKind::Duration, text.into()),
        };
        self.push(Cell { place, kind, text })
    }

    fn push(&mut self, cell: Cell) -> Reading<()> {
        self.unpacked += size_of::<Cell>() + cell.text.len();
        self.filled.push(cell);
        unpack::check_growth(self.packed, self.unpacked)
    }

    /// Gives whole numbers the leading zeros that their format shows. `widths` has the digits of each such format.
    pub fn pad(&mut self, widths: &Map<Place, usize>) {
        for cell in self
            .filled
            .iter_mut()
            .filter(|cell| cell.kind == CellKind::Number)
        {
            let is_whole = cell.text.bytes().all(|byte| byte.is_ascii_digit());
            if let Some(&width) = widths
                .get(&cell.place)
                .filter(|&&width| is_whole && width > cell.text.len())
            {
                cell.text = format_smolstr!("{:0>width$}", cell.text);
                self.padded.push(cell.place);
            }
        }
    }

    /// A merged cell has its value only in its first row, but shows it beside all. This gives it to the others.
    pub fn fill_merged(&mut self, regions: &[Dimensions]) -> Reading<()> {
        self.filled.sort_by_key(|cell| cell.place);
        let own = self.filled.len();
        let last_row = self.filled.last().map_or(0, |cell| cell.place.row);
        for region in regions
            .iter()
            .filter(|region| region.end.0 > region.start.0)
        {
            let (row, column) = region.start;
            let place = Place { row, column };
            let Ok(at) = self.filled[..own].binary_search_by_key(&place, |cell| cell.place) else {
                continue;
            };
            self.merged.push(place);
            for row in row + 1..=region.end.0.min(last_row) {
                let place = Place { row, column };
                self.push(Cell {
                    place,
                    ..self.filled[at].clone()
                })?;
            }
        }
        Ok(())
    }

    /// By rows, with one cell for each place.
    pub fn into_sorted(mut self) -> Vec<Cell> {
        self.filled.sort_by_key(|cell| cell.place);
        self.filled.dedup_by_key(|cell| cell.place);
        self.filled
    }
}
