//! From a file's bytes to text, however an editor saved it.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{Origin, Result};

/// A resolved flowgraph holds the rows of the CSV files that were named in it.
const MAX_MIB_WITH_ROWS: u64 = 16;

/// A file's text, with line feeds for its line ends. `what` names its kind in an error.
pub(crate) fn read_lines(path: &Path, name: &Arc<str>, what: &str, max_mib: u64) -> Result<String> {
    let (origin, mut bytes, limit) = (Origin::File(name.clone()), Vec::new(), max_mib << 20);
    let read = File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes));
    if read.map_err(|error| origin.error(error))? as u64 > limit {
        return origin
            .refuse(format!("{what} of at most {max_mib} MiB is expected, and this is larger"));
    }
    // Old Windows tools end a file with Ctrl-Z.
    Ok(decode(&bytes).trim_end_matches('\x1A').replace("\r\n", "\n").replace('\r', "\n"))
}

/// A flowgraph's text.
pub(crate) fn read(path: &Path, name: &Arc<str>) -> Result<String> {
    let text = read_lines(path, name, "a TOML file", MAX_MIB_WITH_ROWS)?;
    let is_row = |line: &&str| {
        line.trim_start().strip_prefix('[').is_some_and(|it| it.starts_with(char::is_numeric))
    };
    if text.split_inclusive('\n').filter(|line| !is_row(line)).map(str::len).sum::<usize>()
        > 1 << 20
    {
        return Origin::File(name.clone()).refuse(
            "a TOML file of at most 1 MiB is expected, beside its rows of numbers, and this is larger",
        );
    }
    // Bytes from some code page do no harm in a comment. Anywhere else, reading them is a guess.
    let is_unreadable =
        |line: &str| line.find(['\u{FFFD}', '\0']).is_some_and(|at| !is_comment(line, at));
    match text.lines().position(is_unreadable) {
        Some(index) => Origin::Line(name.clone(), index + 1)
            .refuse("this is not UTF-8 or UTF-16 text; save the file as UTF-8"),
        None => Ok(text.split_inclusive('\n').map(with_plain_spaces).collect()),
    }
}

fn decode(bytes: &[u8]) -> Cow<'_, str> {
    // Our files start with an ASCII character, which shows UTF-16 even without its mark.
    let unmarked: &Encoding = match bytes {
        [1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    };
    unmarked.decode(bytes).0
}

/// Each character of a line with its offset, and whether it is inside quotes.
fn quoted(line: &str) -> impl Iterator<Item = (usize, char, bool)> {
    line.char_indices().scan(None, |quote, (at, character)| {
        match (*quote, character) {
            (None, '"' | '\'') => *quote = Some(character),
            (Some(open), _) if open == character => *quote = None,
            _ => {}
        }
        Some((at, character, quote.is_some()))
    })
}

fn is_comment(line: &str, at: usize) -> bool {
    quoted(&line[..at]).any(|(_, character, is_quoted)| character == '#' && !is_quoted)
}

/// Text that was copied from a web page or a slide has no-break spaces.
fn with_plain_spaces(line: &str) -> String {
    quoted(line)
        .map(
            |(_, character, is_quoted)| {
                if character == '\u{A0}' && !is_quoted { ' ' } else { character }
            },
        )
        .collect()
}

/// Respells the values that other languages take and TOML does not, such as `.1`, `5.` and `True`.
pub(crate) fn with_toml_literals(line: &str) -> String {
    let (mut respelled, mut start) = (String::new(), 0);
    for (at, character, is_quoted) in quoted(line).chain([(line.len(), ' ', false)]) {
        if is_quoted || !(character.is_whitespace() || "=,[]{}#".contains(character)) {
            continue;
        }
        let word = &line[start..at];
        let is_key = line[at..].trim_start().starts_with('=');
        respelled += &toml_literal(word).filter(|_| !is_key).unwrap_or_else(|| word.into());
        start = line.len().min(at + character.len_utf8());
        respelled += &line[at..start];
    }
    respelled
}

fn toml_literal(word: &str) -> Option<String> {
    let word = word.to_lowercase().replace('\u{2212}', "-");
    let number = word.parse::<f64>().ok().filter(|number| number.is_finite());
    number.map(|number| format!("{number:?}")).or(word.parse::<bool>().ok().map(|_| word))
}
