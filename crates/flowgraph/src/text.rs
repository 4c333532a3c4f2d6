//! From a file's bytes to text, however an editor saved it.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{Origin, Result};

const MAX_BYTES: u64 = 1 << 20;

pub(crate) fn read(path: &Path, name: &Arc<str>) -> Result<String> {
    let (origin, mut bytes) = (Origin::File(name.clone()), Vec::new());
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| origin.error(error))? as u64 > MAX_BYTES {
        return origin.refuse("a flowgraph is a TOML file of at most 1 MiB, and this is larger");
    }
    let text = decode(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    // Bytes from some code page do no harm in a comment. Anywhere else, reading them is a guess.
    let is_unreadable =
        |line: &str| line.find(['\u{FFFD}', '\0']).is_some_and(|at| !is_comment(line, at));
    match text.lines().position(is_unreadable) {
        Some(index) => Origin::Line(name.clone(), index + 1)
            .refuse("this is not UTF-8 or UTF-16 text; save the file as UTF-8"),
        // Old Windows tools end a file with Ctrl-Z.
        None => {
            Ok(text.trim_end_matches('\x1A').split_inclusive('\n').map(with_plain_spaces).collect())
        }
    }
}

fn decode(bytes: &[u8]) -> Cow<'_, str> {
    // A flowgraph starts with an ASCII character, which shows UTF-16 even without its mark.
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
