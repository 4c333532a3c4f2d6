//! Stations that outlive the terminal: under `nohup`, and under the package's systemd unit.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};

use crate::namespaces::system_command;
use crate::support::{Lab, Running, flowgraph, program, repository};

fn start(lab: &Lab, wrapper: &str, line: &str) -> Running {
    let (mut command, own) = (system_command(wrapper), lab.command(line));
    command.arg(own.get_program()).args(own.get_args()).current_dir(lab.path(""));
    Running::start(command)
}

#[test]
fn a_hang_up_ends_a_run_unless_it_is_under_nohup() {
    for (wrapper, goes_on) in [("env --default-signal=HUP", false), ("nohup", true)] {
        let lab = Lab::new();
        let mut run = start(&lab, wrapper, "hoplab run classroom --frames 1e6 --out out --json");
        lab.await_events(&mut run, "out", "ms", "deliver", 1);
        kill_process(Pid::from_raw(run.id() as i32).unwrap(), Signal::HUP).unwrap();
        let ended = if goes_on {
            // A station that has been told to stop gets nowhere near so many more.
            let so_far = lab.events_of("out", "ms", "deliver").len();
            lab.await_events(&mut run, "out", "ms", "deliver", so_far + 500);
            run.signal(Signal::TERM)
        } else {
            run.wait()
        };
        assert_eq!(ended.json()["interrupted"], true);
    }
}

#[test]
fn systemd_accepts_the_unit_and_its_command_goes_on_past_the_limit_on_its_log() {
    let (lab, unit) = (Lab::new(), repository("tools/hoplab@.service"));
    let text = fs::read_to_string(unit).unwrap();
    lab.write("hoplab@bs.service", &text);
    let mut verify = system_command("systemd-analyze verify --man=no");
    let verified = verify.arg(lab.path("hoplab@bs.service")).output().unwrap();
    let complaints = String::from_utf8_lossy(&verified.stderr);
    assert!(verified.status.success() && !complaints.contains("hoplab"), "{complaints}");

    lab.write("lab.toml", flowgraph("classroom"));
    let line = text.lines().find_map(|line| line.strip_prefix("ExecStart=")).unwrap();
    let mut stations = ["bs", "rs", "ms"].map(|role| {
        let line =
            line.replace("/etc/hoplab/", "").replace("%i", role).replace("$OPTIONS", "--air air");
        let mut command = system_command(&line);
        command.env("PATH", program("")).current_dir(lab.path(""));
        Running::start(command)
    });
    // The limit comes only now, since the rings of the file device are larger.
    lab.await_events(&mut stations[0], "runs/lab-bs-1", "bs", "enter", 2);
    let limit = format!("prlimit --fsize=1000 --pid {}", stations[0].id());
    assert!(system_command(&limit).status().unwrap().success());
    stations[0].await_line("this log ends here");
    let so_far = lab.events_of("runs/lab-ms-1", "ms", "deliver").len();
    lab.await_events(&mut stations[0], "runs/lab-ms-1", "ms", "deliver", so_far + 100);
}
