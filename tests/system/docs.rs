//! Every command in the README and the docs. Ours are run, only shorter, and on virtual radios.

use std::fs;
use std::process::Command;

use crate::support::{Lab, Running, flowgraph, program, repository};

/// Stands in for each program. It cuts the lengths down, and gives every station a virtual radio
/// in place of a real one.
const PRELUDE: &str = r#"
shortened() {
    local name=$1 word last= words=(); shift
    for word in "$@"; do
        case $last:$word in
        --frames:*) word=$((word < 24 ? word : 24)) ;;
        --blocks:* | --seeds:*) word=2 ;;
        --radio:*) word=driver=hoplab ;;
        esac
        words+=("$word"); last=$word
    done
    case "$name $*" in
    *--frames* | *--send*) ;;
    *--tun* | rs\ lab.toml* | hoplab\ fit* | hoplab\ bench*) words+=(--help) ;;
    hoplab\ run* | hoplab\ sweep* | ?s\ *) words+=(--frames 24) ;;
    esac
    "$PROGRAMS/$name" "${words[@]}"
}
for name in hoplab bs rs ms; do eval "$name() { shortened $name \"\$@\"; }"; done
"#;

/// Each page's commands, with continued lines joined.
fn pages() -> Vec<(String, Vec<String>)> {
    let docs = fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|it| it == "md"));
    let commands = |text: String| {
        let blocks = text.split("```sh\n").skip(1).filter_map(|rest| rest.split("```").next());
        let lines = blocks.collect::<String>().replace("\\\n", "");
        lines.lines().filter(|line| !line.is_empty()).map(String::from).collect()
    };
    let page = |path: std::path::PathBuf| {
        (path.display().to_string(), commands(fs::read_to_string(path).unwrap()))
    };
    pages.chain([repository("README.md")]).map(page).collect()
}

/// What builds or takes minutes is only looked for.
fn is_ours(line: &str) -> bool {
    let words: Vec<_> = line.split_whitespace().collect();
    let exists = |path: String| assert!(repository(&path).exists(), "{line}");
    match words[..] {
        ["hoplab" | "bs" | "rs" | "ms", ..] => return true,
        [tool, ..] if tool.starts_with("tools/") => exists(tool.into()),
        ["cargo", "bench", "--bench", name, ..] => {
            exists(format!("crates/hoplab/benches/{name}.rs"))
        }
        ["cargo" | "export" | "sudo" | "ip" | "ping" | "wireshark" | "SoapySDRUtil", ..] => {}
        _ => panic!("no test knows this command: {line}"),
    }
    false
}

#[test]
fn every_command_runs() {
    let mut count = 0;
    for (page, mut lines) in pages() {
        lines.retain(|line| is_ours(line));
        count += lines.len();
        let lab = Lab::new();
        ["captures", "crates/model/tables"]
            .iter()
            .for_each(|it| fs::create_dir_all(lab.path(it)).unwrap());
        fs::copy(repository("captures/ms.h5"), lab.path("captures/ms.h5")).unwrap();
        lab.write("photo.jpg", [1; 500]);
        lab.write("usrp_samples.dat", [0; 4000]);
        let radios =
            flowgraph("two-radios").replace("# frequency_hz = ...", "frequency_hz = 2.45e9");
        let radios =
            radios.replace("# radio = \"driver=uhd,serial=...\"", "radio = 'driver=hoplab'");
        lab.write("lab.toml", radios.replace("# tx_gain_db = ...", "tx_gain_db = 40"));

        let script = lines.join("\n").replace("/tmp/air", "air").replace(" && ", "; ");
        let mut command = Command::new("bash");
        command.arg("-exc").arg(format!("{PRELUDE}{script}\nwait")).current_dir(lab.path(""));
        command.env("PROGRAMS", program("")).envs(hoplab_soapy_module::environment().unwrap());
        let ran = Running::start(command).wait();
        assert_eq!(
            ran.code,
            Some(0),
            "{page}: {:#?}",
            ran.stderr.lines().rev().take(6).collect::<Vec<_>>()
        );
    }
    assert!(count > 40, "{count}");
}
