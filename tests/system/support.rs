//! Running the programs in a temporary folder, and reading their results.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

/// Half the sample rate, for tests to which the FFT size does not matter.
pub(crate) const NARROW: &str = "--set phy.fft=512";

/// A working folder.
pub(crate) struct Lab(TempDir);

impl Lab {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// A command line of one of our programs, split at spaces.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = Command::new(program(words.next().unwrap()));
        command.args(words).current_dir(self.0.path());
        // Only the virtual driver is found, so no test can touch a real radio or the network.
        command.envs(hoplab_soapy_module::environment().unwrap());
        command
    }

    /// Starts it in a network namespace of its own, since any station may search for a radio.
    pub(crate) fn start(&self, line: &str) -> Running {
        let plain = self.command(line);
        let mut isolated = hoplab_soapy_module::isolated_command(plain.get_program());
        isolated.args(plain.get_args()).current_dir(self.0.path());
        Running::start(isolated)
    }

    pub(crate) fn run(&self, line: &str) -> Finished {
        self.start(line).wait()
    }

    /// The JSON of a command that must succeed.
    pub(crate) fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).json()
    }

    /// What Python prints when it gets these arguments, and succeeds.
    pub(crate) fn script(&self, arguments: &[&str]) -> String {
        let mut command = python();
        command.args(arguments).current_dir(self.path(""));
        Running::start(command).wait().text().into()
    }

    /// What a Python script of the repository prints.
    pub(crate) fn python(&self, script: &str, arguments: &[&str]) -> Finished {
        let mut command = python();
        command.arg(repository(script)).args(arguments).current_dir(self.path(""));
        command.env("PYTHONPATH", repository("tools")).env("PYTHONDONTWRITEBYTECODE", "1");
        Running::start(command).wait()
    }

    /// What Chromium makes of a page, which must load nothing, log no error and fit a phone.
    pub(crate) fn browse(&self, page: &str) -> Value {
        let seen = self.python("tests/system/browse.py", &[page]).json();
        let requests: Vec<_> =
            list(&seen["requests"]).iter().filter(|it| it.as_str() != Some("data:,")).collect();
        assert!(
            matches!(requests[..], [own] if own.as_str().unwrap().ends_with(page)),
            "{requests:?}"
        );
        assert!(list(&seen["console"]).is_empty() && seen["images"] == 0, "{}", seen["console"]);
        assert!(seen["overflow"].as_i64() <= Some(0), "{}", seen["overflow"]);
        seen
    }

    /// The complete lines of a station's log so far.
    pub(crate) fn events(&self, out: &str, station: &str) -> Vec<Value> {
        let text = fs::read_to_string(self.path(format!("{out}/{station}.events.jsonl")))
            .unwrap_or_default();
        let whole = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        whole.map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    pub(crate) fn events_of(&self, out: &str, station: &str, kind: &str) -> Vec<Value> {
        self.events(out, station).into_iter().filter(|event| event["kind"] == kind).collect()
    }

    /// Waits, however slow the machine, until a running station has logged so many of some event.
    pub(crate) fn await_events(
        &self,
        running: &mut Running,
        out: &str,
        station: &str,
        kind: &str,
        count: usize,
    ) {
        while self.events_of(out, station, kind).len() < count {
            running.assert_alive();
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}

pub(crate) fn program(name: &str) -> PathBuf {
    Path::new(env!("CARGO_BIN_EXE_hoplab")).with_file_name(name)
}

pub(crate) fn repository(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(name)
}

/// A built-in flowgraph's text.
pub(crate) fn flowgraph(name: &str) -> String {
    fs::read_to_string(repository(&format!("flowgraphs/{name}.toml"))).unwrap()
}

/// A flow between `bs` and `ms`, over one group of transparent relays `rs1` to `rsN`.
pub(crate) fn transparent(relays: usize, is_uplink: bool) -> String {
    let group: Vec<_> = (1..=relays).map(|member| format!("rs{member}")).collect();
    let [from, to] = if is_uplink { ["ms", "bs"] } else { ["bs", "ms"] };
    let mut text = format!(
        "[[flow]]\nfrom = '{from}'\nto = '{to}'\nburst_bytes = 60\n\
         [[station]]\nname = 'bs'\nrole = 'bs'\n\
         [[station]]\nname = 'ms'\nrole = 'ms'\nparent = {group:?}\nclock_ppm = -3\n\
         [[link]]\nbetween = ['bs', 'ms']\ndistance_m = 1500\n"
    );
    for (member, name) in (1..).zip(&group) {
        let (ppm, metres) = (2 * member, 700 + 200 * member);
        text += &format!(
            "[[station]]\nname = '{name}'\nrole = 'rs'\nparent = 'bs'\ntransparent = true\nclock_ppm = {ppm}\n\
             [[link]]\nbetween = ['bs', '{name}']\ndistance_m = {metres}\n\
             [[link]]\nbetween = ['{name}', 'ms']\ndistance_m = 800\n"
        );
    }
    text
}

/// The Python that has the system's packages.
pub(crate) fn python() -> Command {
    let system = Some("/usr/bin/python3").filter(|path| Path::new(path).exists());
    Command::new(std::env::var_os("HOPLAB_PYTHON").unwrap_or(system.unwrap_or("python3").into()))
}

pub(crate) fn count(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is not a count"))
}

pub(crate) fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// What must hold of every flow of every run.
pub(crate) fn assert_sound(summary: &Value) {
    for flow in list(&summary["flows"]) {
        let fates: u64 =
            ["delivered", "lost", "in_flight"].iter().map(|fate| count(&flow[fate])).sum();
        assert_eq!(
            (fates, count(&flow["corrupt"]), count(&flow["duplicate"])),
            (count(&flow["offered"]), 0, 0),
            "{flow}"
        );
        if let sdus @ Value::Object(_) = &flow["sdus"] {
            let fates =
                ["delivered", "dropped", "lost", "in_flight"].map(|fate| count(&sdus[fate]));
            assert_eq!(fates.iter().sum::<u64>(), count(&sdus["arrived"]), "{flow}");
        }
    }
}

/// A process, which is killed if its test fails.
pub(crate) struct Running(Option<Child>);

impl Running {
    pub(crate) fn start(mut command: Command) -> Self {
        let started =
            command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        Self(Some(started.unwrap_or_else(|error| panic!("{command:?}: {error}"))))
    }

    pub(crate) fn id(&self) -> u32 {
        self.0.as_ref().unwrap().id()
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.0.as_mut().unwrap().try_wait().unwrap().is_some()
    }

    pub(crate) fn assert_alive(&mut self) {
        if self.has_ended() {
            panic!("it ended early: {:?}", Self(self.0.take()).wait());
        }
    }

    /// Reads its standard error up to a line with these words, and gives that line.
    pub(crate) fn await_line(&mut self, words: &str) -> String {
        let (stderr, mut text) = (self.0.as_mut().unwrap().stderr.as_mut().unwrap(), Vec::new());
        loop {
            let mut byte = [0];
            assert!(
                stderr.read_exact(&mut byte).is_ok(),
                "no {words:?} in: {}",
                String::from_utf8_lossy(&text)
            );
            text.extend(byte);
            let all = String::from_utf8_lossy(if byte == *b"\n" { &text } else { &[] });
            if let Some(line) = all.lines().last().filter(|line| line.contains(words)) {
                return line.into();
            }
        }
    }

    pub(crate) fn signal(self, signal: Signal) -> Finished {
        kill_process(Pid::from_child(self.0.as_ref().unwrap()), signal).unwrap();
        self.wait()
    }

    pub(crate) fn wait(mut self) -> Finished {
        let Output { status, stdout, stderr } = self.0.take().unwrap().wait_with_output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8_lossy(&bytes).into());
        Finished { code: status.code(), stdout, stderr }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|child| drop((child.kill(), child.wait())));
    }
}

#[derive(Debug)]
pub(crate) struct Finished {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Finished {
    pub(crate) fn text(&self) -> &str {
        assert_eq!(self.code, Some(0), "{self:?}");
        &self.stdout
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(self.text()).unwrap()
    }

    #[track_caller]
    pub(crate) fn assert_fails(&self, code: i32, message: &str) {
        assert!(
            self.code == Some(code) && self.stderr.contains(message),
            "expected {message:?}: {self:?}"
        );
    }
}
