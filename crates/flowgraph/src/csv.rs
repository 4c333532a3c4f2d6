//! A CSV file as people and spreadsheets save it.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Origin, Result};
use crate::text;

/// The separators that may stand between cells. Commas come last, since numbers may hold them.
const SEPARATORS: [u8; 4] = *b"\t;|,";
/// The separator is judged by so many lines.
const SAMPLE_LINES: usize = 100;

/// The rows of a CSV file, without its blank rows and those that start with `#`.
#[derive(Clone, Debug)]
pub struct Csv {
    /// The rows in the order of the file. Any headings are among them.
    pub rows: Vec<CsvRow>,
    name: Arc<str>,
}

/// One row of a [`Csv`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CsvRow {
    /// The line on which the row starts, from 1.
    pub line: usize,
    /// The cells up to the last that is not empty, trimmed, and with points for decimal commas.
    pub cells: Vec<String>,
}

impl Csv {
    /// Reads a file of at most `max_mib` MiB, in UTF-8 or UTF-16, with any line ends and separator.
    pub fn read(path: &Path, max_mib: u64) -> Result<Self> {
        let name: Arc<str> = path.display().to_string().into();
        let text = text::read_lines(path, &name, "a CSV file", max_mib)?;
        if text.contains('\0') {
            return Origin::File(name).refuse("this is not text; save the table as CSV");
        }
        Self::parse(name, &text)
    }

    /// An error that names the file and a line of it.
    pub fn error(&self, line: usize, cause: impl Display) -> Error {
        self.origin(line).error(cause)
    }

    pub(crate) fn origin(&self, line: usize) -> Origin {
        Origin::Line(self.name.clone(), line)
    }

    /// The headings of a table of numbers, if it has any, and the rows below them.
    pub(crate) fn split_headings(&self) -> (Option<&CsvRow>, &[CsvRow]) {
        let is_text = |row: &&CsvRow| row.cells.iter().all(|cell| cell.parse::<f64>().is_err());
        // A title may stand above the headings, which are the last row without a number.
        let (text, rows) = self.rows.split_at(self.rows.iter().take_while(is_text).count());
        (text.last(), rows)
    }

    fn parse(name: Arc<str>, text: &str) -> Result<Self> {
        let declared = declared_separator(text);
        let separator = declared.unwrap_or_else(|| likely_separator(text));
        // The reader would skip blank lines without counting them, so it gets one row at a time.
        let mut reader = csv_core::ReaderBuilder::new().delimiter(separator).build();
        let mut csv = Self { rows: Vec::new(), name };
        let (mut open_row, mut first_line, mut quotes) = (String::new(), 0, 0);
        for (index, line) in text.lines().enumerate().skip(declared.iter().count()) {
            if open_row.is_empty() {
                if is_remark(line) {
                    continue;
                }
                (first_line, quotes) = (index + 1, 0);
            }
            open_row.extend([line, "\n"]);
            quotes += line.matches('"').count();
            if quotes % 2 == 0 {
                let cells = split(&mut reader, &open_row);
                csv.rows.extend((!cells.is_empty()).then_some(CsvRow { line: first_line, cells }));
                open_row.clear();
            }
        }
        if !open_row.is_empty() {
            return Err(csv.error(first_line, "a quotation mark is never closed"));
        }
        csv.replace_decimal_commas(separator).map(|()| csv)
    }

    /// Refuses a number such as `1,500` unless the rest of the file shows what its mark means.
    fn replace_decimal_commas(&mut self, separator: u8) -> Result<()> {
        let cells = || self.rows.iter().flat_map(|row| row.cells.iter().map(|it| (row.line, it)));
        let is_decimal = |mark| cells().any(|(_, it)| has_mark(it, mark) && !may_group(it, mark));
        let (has_commas, has_points) = (is_decimal(','), is_decimal('.'));
        // Spreadsheets separate by semicolons where the comma is the decimal mark.
        let comma_is_decimal = has_commas || separator == b';' && !has_points;
        let is_unclear = |cell: &str| {
            may_group(cell, ',') && !comma_is_decimal || may_group(cell, '.') && has_commas
        };
        if let Some((line, cell)) = cells().find(|(_, cell)| is_unclear(cell)) {
            let [whole, fraction] = ["", "."].map(|mark| cell.replace([',', '.'], mark));
            let cause = format!(
                "`{cell}` may mean {whole} or {fraction}; write numbers with one kind of decimal \
                 mark, and none between thousands"
            );
            return Err(self.error(line, cause));
        }
        let cells = self.rows.iter_mut().flat_map(|row| &mut row.cells);
        cells.filter(|cell| has_mark(cell, ',')).for_each(|cell| *cell = cell.replace(',', "."));
        Ok(())
    }
}

/// A heading without what writers differ in, so that `Time (s)` is `time_s`.
pub(crate) fn letters(heading: &str) -> String {
    let lower = heading.to_lowercase().replace(['µ', 'μ'], "u");
    lower.replace(|character: char| !character.is_alphanumeric(), "")
}

/// The separator that Excel's first line `sep=;` names.
fn declared_separator(text: &str) -> Option<u8> {
    let line = text.lines().next()?.trim_matches('"').to_ascii_lowercase();
    line.strip_prefix("sep=")?.bytes().next().filter(u8::is_ascii)
}

/// The first separator that most lines have outside quotes.
fn likely_separator(text: &str) -> u8 {
    let lines: Vec<_> = text.lines().filter(|line| !is_remark(line)).take(SAMPLE_LINES).collect();
    let is_common = |separator: &u8| {
        let has_it = |line: &&&str| {
            line.trim().split('"').step_by(2).any(|part| part.as_bytes().contains(separator))
        };
        2 * lines.iter().filter(has_it).count() > lines.len()
    };
    SEPARATORS.into_iter().find(is_common).unwrap_or(b',')
}

fn is_remark(line: &str) -> bool {
    let Some(rest) = line.trim().strip_prefix('#') else { return line.trim().is_empty() };
    // A spreadsheet's `#N/A` or `#DIV/0!` is a cell, whose row must not vanish.
    let end = rest.bytes().position(|byte| SEPARATORS.contains(&byte));
    let word = &rest[..end.unwrap_or(rest.len())];
    let is_shouted = !word.is_empty() && !word.contains(|it: char| it.is_lowercase() || it == ' ');
    !(is_shouted && (end.is_some() || word.contains(['!', '?', '/'])))
}

/// The cells of one row, which ends with a line feed.
fn split(reader: &mut csv_core::Reader, row: &str) -> Vec<String> {
    let (mut bytes, mut ends) = (vec![0; row.len() + 1], vec![0; row.len() + 1]);
    reader.reset();
    let (.., count) = reader.read_record(row.as_bytes(), &mut bytes, &mut ends);
    let starts = std::iter::once(&0).chain(&ends);
    let cell = |(&start, &end)| {
        let cell = String::from_utf8_lossy(&bytes[start..end]);
        // A space before the opening quote hides the quotes from the reader.
        let unquoted = cell.trim().strip_prefix('"').and_then(|it| it.strip_suffix('"'));
        unquoted.unwrap_or(&cell).trim().replace('\u{2212}', "-")
    };
    let mut cells: Vec<String> = starts.zip(&ends[..count]).map(cell).collect();
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

/// Whether a cell is a number with this mark in it.
fn has_mark(cell: &str, mark: char) -> bool {
    cell.contains(mark) && cell.replacen(mark, ".", 1).parse::<f64>().is_ok()
}

/// Whether the mark in a number could stand between thousands.
fn may_group(cell: &str, mark: char) -> bool {
    cell.trim_start_matches(['+', '-']).split_once(mark).is_some_and(|(head, tail)| {
        matches!(head.as_bytes(), [b'1'..=b'9', rest @ ..] if rest.len() <= 2)
            && tail.len() == 3
            && head.bytes().chain(tail.bytes()).all(|byte| byte.is_ascii_digit())
    })
}
