//! The commands of our programs, on virtual radios.

use std::fs;

use super::{Kind, assert_succeeds, code, commands, filled_in, pages};
use crate::support::{Lab, Running, program, python, repository};

/// Stands in for each program. It cuts the lengths down, and gives every station a virtual radio
/// in place of a real one.
const PRELUDE: &str = r#"
shortened() {
    local name=$1 word last= words=(); shift
    for word in "$@"; do
        case $last:$word in
        --frames:*) word=$((word < 24 ? word : 24)) ;;
        --blocks:* | --seeds:* | --warmup:*) word=2 ;;
        --effort:*) word=1 ;;
        --rows:*) word="$word 12" ;;
        --radio:*) word=driver=hoplab ;;
        esac
        words+=("$word"); last=$word
    done
    case "$name $*" in
    *--frames* | *--send* | *--rows*) ;;
    hoplab\ fit*) words+=(--rows fch) ;;
    hoplab\ run* | hoplab\ sweep* | ?s\ *) words+=(--frames 24) ;;
    esac
    "$PROGRAMS/$name" "${words[@]}"
}
for name in hoplab bs rs ms; do eval "$name() { shortened $name \"\$@\"; }"; done
wireshark() { tshark -r "$1" | grep -c .; }
"#;

#[test]
fn every_command_of_our_programs_runs() {
    let mut count = 0;
    for page in pages() {
        let lines = commands(&page, Kind::Program);
        count += lines.len();
        let lab = Lab::new();
        ["captures", "crates/model/tables"]
            .iter()
            .for_each(|it| fs::create_dir_all(lab.path(it)).unwrap());
        fs::copy(repository("captures/ms.h5"), lab.path("captures/ms.h5")).unwrap();
        lab.write("photo.jpg", [1; 500]);
        lab.write("usrp_samples.dat", [0; 4000]);
        lab.write("mine.toml", code(&repository("docs/tutorial.md"), "toml"));
        lab.write("lab.toml", filled_in("two-radios", "driver=hoplab"));

        let script = lines.join("\n").replace("/tmp/air", "air").replace(" && ", "; ");
        let mut command = hoplab_soapy_module::isolated_command("bash");
        command.arg("-exc").arg(format!("{PRELUDE}{script}\nwait")).current_dir(lab.path(""));
        command.env("PROGRAMS", program(""));
        assert_succeeds(&page, Running::start(command));
    }
    assert!(count > 40, "{count}");
}

#[test]
fn the_tutorials_sweep_shows_what_it_says_and_its_plot_is_drawn() {
    let (lab, page) = (Lab::new(), repository("docs/tutorial.md"));
    lab.write("mine.toml", code(&page, "toml"));
    let vary = "--vary harq.scheme=end-to-end,hop-code --vary link.*.snr_db=8,18";
    let ran = lab.run(&format!("hoplab sweep mine.toml {vary} --fidelity burst --out sweep"));
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    let script = code(&page, "python")
        + "assert loss['end-to-end'][8] > 0.5 and loss['hop-code'][8] < 0.1 and loss.loc[18].max() < 0.01";
    let mut command = python();
    command.args(["-c", &script]).current_dir(lab.path(""));
    assert_succeeds(&page, Running::start(command));
    assert!(lab.read("loss.png").len() > 5000);
}

#[test]
fn the_python_that_reads_a_capture_runs() {
    let (lab, page) = (Lab::new(), repository("docs/reference/capture-format.md"));
    lab.json("hoplab run three-hops --frames 4 --record --out .");
    let script = code(&page, "python") + "assert len(iq) / rate >= 0.02";
    let mut command = python();
    command.args(["-c", &script]).current_dir(lab.path(""));
    assert_succeeds(&page, Running::start(command));
}
