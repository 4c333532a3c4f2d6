//! Every command in the README and the docs is run by one of these tests, only shorter.

mod checkout;
mod links;
mod programs;
mod radios;

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Running, flowgraph, repository};

/// Which test runs a command.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// It needs only the built programs.
    Program,
    /// It needs a machine of its own.
    Host,
    /// It builds, installs or measures.
    Checkout,
}

fn kind(line: &str) -> Kind {
    match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_, "lab.toml", "--tun", ..] | ["rs", "lab.toml", ..] | ["ip" | "ping", ..] => Kind::Host,
        ["hoplab" | "bs" | "rs" | "ms" | "wireshark", ..] => Kind::Program,
        ["cargo" | "export" | "sudo" | "SoapySDRUtil", ..] => Kind::Checkout,
        [tool, ..] if tool.starts_with("tools/") && repository(tool).exists() => Kind::Checkout,
        _ => panic!("no test runs this command: {line}"),
    }
}

fn pages() -> Vec<PathBuf> {
    let folders = ["", "how-to", "reference", "background"].map(|it| repository("docs").join(it));
    let docs = folders.iter().flat_map(|it| fs::read_dir(it).unwrap()).map(|it| it.unwrap().path());
    let mut pages: Vec<_> = docs.filter(|it| it.extension().is_some_and(|it| it == "md")).collect();
    pages.sort();
    [vec![repository("README.md")], pages].concat()
}

/// A page's code in one language.
fn code(page: &Path, language: &str) -> String {
    let (text, fence) = (fs::read_to_string(page).unwrap(), format!("```{language}\n"));
    text.split(&fence).skip(1).filter_map(|rest| rest.split("```").next()).collect()
}

/// A page's commands of one kind, without comments, and with continued lines joined.
fn commands(page: &Path, wanted: Kind) -> Vec<String> {
    let code = code(page, "sh").replace("\\\n", "");
    let lines = code.lines().filter_map(|line| line.split(" # ").next()).map(str::trim);
    lines.filter(|line| !line.is_empty() && kind(line) == wanted).map(String::from).collect()
}

/// A flowgraph for radios, filled in as the docs say, with these arguments for each radio.
fn filled_in(name: &str, radio: &str) -> String {
    (flowgraph(name).replace("# frequency_hz = ...", "frequency_hz = 2.45e9"))
        .replace("# radio = \"driver=uhd,serial=...\"", &format!("radio = '{radio}'"))
        .replace("# tx_gain_db = ...", "tx_gain_db = 60")
}

#[track_caller]
fn assert_succeeds(page: &Path, running: Running) {
    let ran = running.wait();
    let last: Vec<_> = ran.stderr.lines().rev().take(12).collect();
    assert_eq!(ran.code, Some(0), "{}: {last:#?}", page.display());
}
