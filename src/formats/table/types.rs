//! Inferring the type of each column: the narrowest that fits all of its cells.
//!
//! One pass reads every cell with both decimal marks and gathers the evidence. Where a column fits
//! both, the other columns decide if they can.

use super::numbers::DecimalMark::{self, Comma, Point};
use super::numbers::{Number, read};
use super::sheet::{Row, Sheet};
use crate::formats::declared::{Declared, Survey, Way};
use crate::formats::{Column, ColumnType, Flaw, Reading, Remarks, plain_int};
use crate::value::{Scalar, Value};
use serde::{Deserialize, Serialize};
use std::ops::ControlFlow;

/// The type of a column. A type of numbers has the decimal mark that its cells are read with.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Type {
    Bool,
    Int(DecimalMark),
    Float(DecimalMark),
    Text,
    /// What the caller has declared, with the way in which its cells are read.
    Declared(Way),
}

impl Type {
    /// What a cell is, unless it is text or its type is declared.
    #[inline(always)]
    pub fn scalar(self, cell: &str) -> Option<Scalar> {
        let mark = match self {
            Self::Text | Self::Declared(_) => return None,
            Self::Bool => return Some(Scalar::Bool(cell.eq_ignore_ascii_case("true"))),
            Self::Int(mark) | Self::Float(mark) => mark,
        };
        Some(match (self, read(cell, mark)?) {
            (Self::Int(_), Number::Int(int)) => Scalar::Int(int),
            (_, Number::Int(int)) => Scalar::Float(int as f64),
            (_, Number::Float(float)) => Scalar::Float(float),
        })
    }

    /// The value of a cell of this column.
    pub fn value(self, sheet: &Sheet, column: usize, cell: &str) -> Value {
        match (self, sheet.declared(column)) {
            (Self::Declared(way), Some(declared)) => declared.value(cell, way),
            _ => self.inferred_value(cell),
        }
    }

    fn inferred_value(self, cell: &str) -> Value {
        self.scalar(cell)
            .map_or_else(|| cell.into(), Value::of_scalar)
    }
}

/// How the cells of a column read with one decimal mark.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Numbers {
    count: usize,
    has_float: bool,
    /// Whether there is an integer that a float would round.
    has_long: bool,
    /// The first cell that is no number, and the byte of its row.
    misfit: Option<(usize, String)>,
}

/// What the cells of one column have shown. Empty cells do not count.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Evidence {
    cells: usize,
    booleans: usize,
    plain_ints: usize,
    /// How the cells read with each of [`DecimalMark::BOTH`].
    numbers: [Numbers; 2],
    /// The first cell with a point, a comma, a space or an `E`, and the byte of its row.
    marked: Option<(usize, String)>,
}

impl Evidence {
    #[inline]
    fn add(&mut self, byte: usize, cell: &str) {
        self.cells += 1;
        self.booleans +=
            usize::from(cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false"));
        let int = plain_int(cell).map(Number::Int);
        self.plain_ints += usize::from(int.is_some());
        let may_be_number = int.is_none() && !cell.starts_with(char::is_alphabetic);
        if may_be_number && self.marked.is_none() && cell.contains(['.', ',', ' ', 'E']) {
            self.marked = Some((byte, cell.into()));
        }
        for (numbers, mark) in self.numbers.iter_mut().zip(DecimalMark::BOTH) {
            let number = if may_be_number { read(cell, mark) } else { int };
            numbers.count += usize::from(number.is_some());
            match number {
                Some(Number::Int(int)) => numbers.has_long |= int.unsigned_abs() > 1 << 53,
                Some(Number::Float(_)) => numbers.has_float = true,
                None => {
                    numbers.misfit.get_or_insert_with(|| (byte, cell.into()));
                }
            }
        }
    }

    /// Gives the places of the cells that it quotes in other terms.
    #[cfg(feature = "cluster")]
    pub fn move_places(&mut self, moved: impl Fn(usize) -> usize) {
        let misfits = self.numbers.iter_mut().map(|numbers| &mut numbers.misfit);
        for (place, _) in misfits.chain([&mut self.marked]).flatten() {
            *place = moved(*place);
        }
    }

    /// Takes in the evidence of later rows.
    pub fn merge(&mut self, later: Self) {
        self.cells += later.cells;
        self.booleans += later.booleans;
        self.plain_ints += later.plain_ints;
        self.marked = self.marked.take().or(later.marked);
        for (own, later) in self.numbers.iter_mut().zip(later.numbers) {
            own.count += later.count;
            own.has_float |= later.has_float;
            own.has_long |= later.has_long;
            own.misfit = own.misfit.take().or(later.misfit);
        }
    }

    fn read_with(&self, mark: DecimalMark) -> &Numbers {
        &self.numbers[mark as usize]
    }

    /// Whether every cell is a number with this mark, and one type holds them all exactly.
    fn fits(&self, mark: DecimalMark) -> bool {
        let numbers = self.read_with(mark);
        numbers.misfit.is_none() && !(numbers.has_float && numbers.has_long)
    }

    /// Whether it has fractions that only this mark can read.
    fn proves(&self, mark: DecimalMark) -> bool {
        self.fits(mark) && !self.fits(mark.other()) && self.read_with(mark).has_float
    }

    fn numeric(&self, mark: DecimalMark) -> Type {
        if self.read_with(mark).has_float {
            Type::Float(mark)
        } else {
            Type::Int(mark)
        }
    }

    /// Names the cell that makes a column text, if at least half of its cells are numbers.
    fn remark_on_misfit(
        &self,
        title: &str,
        line_of: impl Fn(usize) -> usize,
        remarks: &mut Remarks,
    ) {
        let [point, comma] = &self.numbers;
        let best = if comma.count > point.count {
            comma
        } else {
            point
        };
        if let Some((byte, cell)) = &best.misfit
            && best.count * 2 >= self.cells
            && !cell.bytes().all(|byte| byte.is_ascii_digit())
        {
            let line = line_of(*byte);
            remarks.add(format!(
                "the column `{title}` is text, because of {cell:?} on line {line}; \
                 `--missing` makes such a cell empty"
            ));
        }
    }
}

/// Chooses the type of a column. `usual` is the decimal mark that the other columns show, if they
/// do.
fn decide(
    sheet: &Sheet,
    line_of: &dyn Fn(usize) -> usize,
    title: &str,
    column: &Evidence,
    usual: Option<DecimalMark>,
    remarks: &mut Remarks,
) -> Reading<Type> {
    if column.booleans == column.cells {
        return Ok(Type::Bool);
    }
    let given = sheet
        .options
        .decimal_comma
        .map(|is_comma| if is_comma { Comma } else { Point });
    let (byte, example) = match &column.marked {
        Some((byte, cell)) => (*byte, cell.as_str()),
        None => (0, ""),
    };
    let has_comma = example.contains(',');
    let mark = match given {
        Some(mark) => column.fits(mark).then_some(mark),
        None if column.fits(Point) && column.fits(Comma) => match usual {
            None if has_comma && sheet.delimiter != b';' => {
                let cause = format!(
                    "in the column `{title}`, the comma of {example} may mark decimals or thousands"
                );
                return Err(
                    Flaw::at(byte, cause).hint("say which with `--decimal ,` or `--decimal .`")
                );
            }
            None if has_comma => Some(Comma),
            None => Some(Point),
            Some(mark) => Some(mark),
        },
        // With no fraction anywhere, 192.168.100.200 is an address rather than a large number.
        None => DecimalMark::BOTH.into_iter().find(|&mark| {
            column.proves(mark) || (column.fits(mark) && usual.unwrap_or(Point) == mark)
        }),
    };
    let Some(mark) = mark else {
        column.remark_on_misfit(title, line_of, remarks);
        return Ok(Type::Text);
    };
    let kind = column.numeric(mark);
    // Only a decimal point with no grouping, as in 1.5, needs no remark. 1,5 and 1 500.5 do.
    let has_only_a_point = example.contains('.') && !has_comma && !example.contains(' ');
    // Where semicolons part the cells, 1.500 may well mean 1500.
    let point_may_group = mark == Comma || (sheet.delimiter == b';' && column.fits(Comma));
    let is_doubtful = !has_only_a_point || point_may_group;
    if given.is_none() && !example.is_empty() && is_doubtful {
        remarks.add(format!(
            "in the column `{title}`, {example} is read as {}; see `--decimal` and `--text-column`",
            kind.inferred_value(example)
        ));
    }
    Ok(kind)
}

/// Gathers the evidence of each column, and with `survey` whatever else the caller wants of each piece.
pub(super) fn gather<S: Default + Send>(
    sheet: &Sheet,
    text: &str,
    survey: impl Fn(&mut S, &Row<'_>) + Sync,
    remarks: &mut Remarks,
) -> Reading<(Vec<Evidence>, Vec<S>)> {
    let blank = || vec![Evidence::default(); sheet.header.len()];
    let look_at = |piece: usize| {
        let (mut columns, mut own, mut remarks) = (blank(), S::default(), Remarks::default());
        sheet.each_row(text, piece, &mut remarks, |row| {
            survey(&mut own, row);
            for (column, cell) in columns.iter_mut().zip(row.cells) {
                if !cell.is_empty() {
                    column.add(row.bytes.start, cell);
                }
            }
        })?;
        Ok((columns, own, remarks))
    };
    let mut columns = blank();
    let mut surveys = Vec::new();
    let ending = sheet.options.threads.in_order(
        sheet.pieces(),
        || look_at,
        |_, seen| {
            let (evidence, own, own_remarks) = match seen {
                Ok(seen) => seen,
                Err(flaw) => return ControlFlow::Break(flaw),
            };
            for (column, later) in columns.iter_mut().zip(evidence) {
                column.merge(later);
            }
            surveys.push(own);
            for remark in own_remarks.list {
                remarks.add(remark);
            }
            ControlFlow::Continue(())
        },
    );
    ending.break_value().map_or(Ok((columns, surveys)), Err)
}

/// The type of each column. Those of `names` share one, since they name the same nodes. With them comes
/// what `survey` has made of the rows of each piece.
pub(super) fn infer<S: Default + Send>(
    sheet: &Sheet,
    text: &str,
    names: &[usize],
    survey: impl Fn(&mut S, &Row<'_>) + Sync,
    remarks: &mut Remarks,
) -> Reading<(Vec<Type>, Vec<S>)> {
    let (columns, surveys) = gather(sheet, text, survey, remarks)?;
    let line_of = |byte: usize| sheet.line_of(text, byte);
    let declared = survey_declared(sheet, text, names)?;
    let is_proven = |way| declared.iter().any(|own| own.2.proves(own.1, way));
    let proven = [Way::First, Way::Second].map(is_proven);
    let (mut types, usual) = conclude(sheet, &columns, names, proven, &line_of, remarks)?;
    for (column, declared, survey) in declared {
        types[column] = Type::Declared(choose_way(sheet, declared, survey, usual, remarks)?);
    }
    Ok((types, surveys))
}

/// Surveys the columns whose type is declared. If any is converted, that takes another pass over the rows.
fn survey_declared<'s>(
    sheet: &'s Sheet,
    text: &str,
    names: &[usize],
) -> Reading<Vec<(usize, &'s Declared, Survey)>> {
    let mut surveys = Vec::new();
    for column in 0..sheet.header.len() {
        let Some(declared) = sheet.declared(column).filter(|own| own.sets_type()) else {
            continue;
        };
        if names.contains(&column)
            && declared
                .converted()
                .is_some_and(|own| own != ColumnType::Int)
        {
            let cause = format!(
                "the column `{}` gives names, ends or parents",
                declared.title
            );
            let hint = "those are text or integers; to make it an attribute, give it another key with `As=`";
            return Err(Flaw::on_line(sheet.line, 1, cause).hint(hint));
        }
        surveys.push((column, declared, Survey::default()));
    }
    let is_any_converted = surveys.iter().any(|own| own.1.converted().is_some());
    for piece in (0..sheet.pieces()).filter(|_| is_any_converted) {
        sheet.each_row(text, piece, &mut Remarks::default(), |row| {
            for (column, declared, survey) in &mut surveys {
                if declared.converted().is_some() && !row.cells[*column].is_empty() {
                    survey.add(declared, row.bytes.start, &row.cells[*column]);
                }
            }
        })?;
    }
    Ok(surveys)
}

/// The way to read a declared column. Its decimal mark is guessed as that of any other is.
fn choose_way(
    sheet: &Sheet,
    column: &Declared,
    survey: Survey,
    usual: Option<DecimalMark>,
    remarks: &mut Remarks,
) -> Reading<Way> {
    let given = sheet.options.decimal_comma.map(Way::of_comma);
    let doubtful = survey.doubt().filter(|_| given.is_none()).map(String::from);
    let is_plain = |cell: &String| cell.parse::<f64>().is_ok();
    let has_semicolons = sheet.delimiter == b';';
    let likely = match usual {
        Some(mark) => Some(Way::of_comma(mark == Comma)),
        None if has_semicolons && !doubtful.as_ref().is_some_and(is_plain) => Some(Way::Second),
        None => None,
    };
    let way = survey.conclude(column, given, likely);
    let way = way.map_err(|unfit| Flaw::at(unfit.place, unfit.cause).hint(unfit.hint))?;
    if let Some(cell) =
        doubtful.filter(|cell| way == Way::Second || has_semicolons || !is_plain(cell))
    {
        let (title, value) = (&column.title, column.value(&cell, way));
        remarks.add(format!(
            "in the column `{title}`, {cell} is read as {value}; see `--decimal`"
        ));
    }
    Ok(way)
}

/// The type of each column, from the evidence of all rows. `line_of` gives the line of a place in it.
/// Also gives the decimal mark that the file shows, if it does. `proven` says for each mark whether a declared
/// column can be read only with it.
pub(super) fn conclude(
    sheet: &Sheet,
    columns: &[Evidence],
    names: &[usize],
    proven: [bool; 2],
    line_of: &dyn Fn(usize) -> usize,
    remarks: &mut Remarks,
) -> Reading<(Vec<Type>, Option<DecimalMark>)> {
    let is_no_integer = |own: &Declared| own.sets_type() && own.kind != Some(ColumnType::Int);
    let texts: Vec<usize> = sheet
        .chosen(Column::Text)
        .filter_map(|title| sheet.find(title))
        .chain((0..columns.len()).filter(|&at| sheet.declared(at).is_some_and(is_no_integer)))
        .collect();
    let ints: usize = names.iter().map(|&at| columns[at].plain_ints).sum();
    let cells: usize = names.iter().map(|&at| columns[at].cells).sum();
    let are_texts = sheet.options.prefix.is_some() || names.iter().any(|name| texts.contains(name));
    if !are_texts && (1..cells).contains(&ints) {
        remarks.add(
            "names are read as text, also those of digits; another table may need \
             `--text-column` to agree",
        );
    }
    let is_proven = |mark| {
        columns
            .iter()
            .enumerate()
            .any(|(at, column)| !names.contains(&at) && !texts.contains(&at) && column.proves(mark))
    };
    let usual = match (proven[0] || is_proven(Point), proven[1] || is_proven(Comma)) {
        (true, false) => Some(Point),
        (false, true) => Some(Comma),
        _ => None,
    };
    let name_type = if ints == cells && !are_texts {
        Type::Int(Point)
    } else {
        Type::Text
    };
    let type_of = |(at, column): (usize, &Evidence)| {
        if names.contains(&at) {
            Ok(name_type)
        } else if texts.contains(&at) || sheet.declared(at).is_some_and(Declared::sets_type) {
            Ok(Type::Text)
        } else {
            decide(sheet, line_of, &sheet.header[at], column, usual, remarks)
        }
    };
    let types: Reading<_> = columns.iter().enumerate().map(type_of).collect();
    Ok((types?, usual))
}
