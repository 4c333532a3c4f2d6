//! The commands that build, install and measure, in a clone of the last commit.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::{Kind, assert_succeeds, commands, pages};
use crate::support::{Running, repository};

/// What is run in place of a command that would take long, or would change this machine.
const SHORTER: [(&str, &str); 15] = [
    ("cargo bench --bench agreement", "{} -- 'ped-b, 16qam-1/2, 1, end-to-end, chase'"),
    ("cargo bench --bench radio", "{} -- --seconds 3"),
    ("cargo bench --bench agreement -- ped-b", "{}', 16qam-1/2, 1, end-to-end, cc-ir'"),
    ("cargo install *", "{} --root target/installed --target-dir target"),
    ("sudo apt install *", "{} --simulate"),
    ("SoapySDRUtil *", "unshare --net --map-root-user {} | grep hoplab"),
    ("tools/compare", "{} feedback; git diff --exit-code"),
    ("tools/bench-live cost", "{} 1"),
    ("tools/bench-live memory", "{} 240"),
    ("tools/demo --live", "{} --frames 100"),
    ("tools/fuzz", "{} 2"),
    ("tools/fuzz 600 roles", "tools/fuzz 2 roles"),
    ("tools/soak", "{} 100"),
    ("tools/test", "{} every_command_of_our_programs"),
    ("tools/try-bare", "{} deb"),
];

/// Does what `docs/how-to/new-scheme.md` asks for before its `cargo run`.
const ADD_SCHEME: &str = r"perl -0pi -e \
    's/(SCHEMES: \[.*?; )(\d+)(\] = \[)/$1.($2 + 1).$3.q(&access_repair::AccessRepair,)/e' \
    crates/mac/src/scheme/mod.rs";

fn shortened(line: &str) -> String {
    let fits = |pattern: &str| {
        pattern.strip_suffix('*').map_or(line == pattern, |it| line.starts_with(it))
    };
    let form = SHORTER.iter().find(|(pattern, _)| fits(pattern)).map_or("{}", |it| it.1);
    form.replace("{}", line.trim_start_matches("sudo "))
}

#[test]
fn every_shortening_is_of_a_command_in_the_docs() {
    let lines: Vec<_> = pages().iter().flat_map(|page| commands(page, Kind::Checkout)).collect();
    for (pattern, _) in SHORTER {
        assert!(lines.iter().any(|it| it.starts_with(pattern.trim_end_matches('*'))), "{pattern}");
    }
}

#[test]
#[ignore = "it builds everything again, takes half an hour, and needs root"]
fn every_command_of_a_checkout_runs() {
    // What was built stays, for the next run.
    let clone = Path::new(env!("CARGO_TARGET_TMPDIR")).join("checkout");
    fs::create_dir_all(&clone).unwrap();
    let mut pages = pages();
    // Its edit must reach no other page.
    pages.sort_by_key(|page| page.ends_with("new-scheme.md"));
    for page in pages {
        let mut script =
            vec!["git init -q; git fetch -q \"$0\" HEAD; git reset -q --hard FETCH_HEAD".into()];
        script.extend(page.ends_with("new-scheme.md").then(|| ADD_SCHEME.to_owned()));
        script.extend(commands(&page, Kind::Checkout).iter().map(|line| shortened(line)));
        println!("{}:\n{}", page.display(), script[1..].join("\n"));
        let mut command = Command::new("bash");
        command.args(["-exo", "pipefail", "-c", &script.join("\n")]).arg(repository(""));
        // Cargo's variables for this test would send the builds to the wrong folder.
        command.current_dir(&clone).env_remove("CARGO_TARGET_DIR").env_remove("LD_LIBRARY_PATH");
        assert_succeeds(&page, Running::start(command));
    }
}
