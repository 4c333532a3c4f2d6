//! Network namespaces that stand for separate machines. Each has only its loopback.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::support::{Finished, Running};

const REQUIRED: &str = "HOPLAB_REQUIRE_NAMESPACES";
const TUN_DEVICE: &str = "/dev/net/tun";
/// A namespace inherits forwarding from the machine. The empty line says that it is ready.
const KEEPER: &str = "echo 0 >/proc/sys/net/ipv4/ip_forward; ip link set lo up && echo && exec cat";

/// A namespace. It has no name, so it ends with the last of its processes.
pub(crate) struct Host {
    /// Holds the namespace until its input closes, which it does even if we are killed.
    keeper: Child,
    has_user_namespace: bool,
}

/// Some hosts, or `None` after announcing that the test is skipped.
pub(crate) fn hosts<const N: usize>() -> Option<[Host; N]> {
    let hosts = (0..N).map(|_| Host::new(false).or_else(|_| Host::new(true)));
    match hosts.collect::<Result<Vec<_>, _>>() {
        Ok(hosts) => hosts.try_into().ok(),
        Err(cause) => skip(&format!("network namespaces ({cause})")),
    }
}

/// The same, for hosts that must be able to make TUN interfaces.
pub(crate) fn hosts_with_tun<const N: usize>() -> Option<[Host; N]> {
    match File::options().read(true).write(true).open(TUN_DEVICE) {
        Ok(_) => hosts(),
        Err(cause) => skip(&format!("{TUN_DEVICE} ({cause})")),
    }
}

pub(crate) fn skip<T>(need: &str) -> Option<T> {
    assert!(std::env::var_os(REQUIRED).is_none(), "{REQUIRED} is set, but this needs {need}");
    let thread = std::thread::current();
    // Written directly, because the test harness hides `eprintln!` from passing tests.
    let _ = writeln!(std::io::stderr(), "SKIPPED {}: needs {need}", thread.name().unwrap_or(""));
    None
}

impl Host {
    fn new(has_user_namespace: bool) -> Result<Self, String> {
        let mut keeper = Command::new("unshare")
            .args(has_user_namespace.then_some("--map-root-user"))
            .args(["--net", "sh", "-c", KEEPER])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .map_err(|error| format!("unshare: {error}"))?;
        if keeper.stdout.as_mut().unwrap().read_exact(&mut [0]).is_ok() {
            return Ok(Self { keeper, has_user_namespace });
        }
        Err(String::from_utf8_lossy(&keeper.wait_with_output().unwrap().stderr).trim().into())
    }

    /// Starts a command here. The kernel kills it if the thread that started it ends.
    pub(crate) fn start(&self, command: &Command) -> Running {
        let mut entered = Command::new("nsenter");
        entered.args(["--net", "--target", &self.keeper.id().to_string()]);
        if self.has_user_namespace {
            entered.args(["--user", "--preserve-credentials"]);
        }
        entered.args(["setpriv", "--pdeathsig", "KILL"]);
        entered.arg(command.get_program()).args(command.get_args()).env("LC_ALL", "C");
        entered.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
        if let Some(folder) = command.get_current_dir() {
            entered.current_dir(folder);
        }
        Running::start(entered)
    }

    /// Whether its root is the machine's, which `sshd` needs.
    pub(crate) fn has_true_root(&self) -> bool {
        !self.has_user_namespace
    }

    /// Joins it to another by a cable whose two ends have this name, and gives them `NETWORK.1` and `.2`.
    pub(crate) fn cable_to(&self, other: &Self, name: &str, network: &str) {
        self.run(&format!(
            "ip link add {name} type veth peer name {name} netns {}",
            other.keeper.id()
        ))
        .text();
        for (host, address) in [(self, 1), (other, 2)] {
            host.run(&format!("ip addr add {network}.{address}/24 dev {name}")).text();
            host.run(&format!("ip link set {name} up")).text();
        }
    }

    pub(crate) fn run(&self, line: &str) -> Finished {
        self.start(&system_command(line)).wait()
    }

    /// Starts a server, and waits until it listens on a TCP port.
    pub(crate) fn serve(&self, command: &Command, port: u16) -> Running {
        let mut server = self.start(command);
        wait_until(&mut server, || !self.run(&format!("ss -Hltn sport {port}")).text().is_empty());
        server
    }

    /// Gives an address in a /24 to an interface, as soon as a station has made it.
    pub(crate) fn assign(&self, station: &mut Running, interface: &str, address: &str) {
        let is_up = || !self.run(&format!("ip link show dev {interface} up")).stdout.is_empty();
        wait_until(station, is_up);
        self.run(&format!("ip addr add {address}/24 dev {interface}")).text();
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let _ = (self.keeper.kill(), self.keeper.wait());
    }
}

/// A command line of an installed program, split at spaces.
pub(crate) fn system_command(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    command.args(words);
    command
}

/// Waits, however slow the machine, for something that a running process brings about.
pub(crate) fn wait_until(running: &mut Running, mut is_done: impl FnMut() -> bool) {
    while !is_done() {
        running.assert_alive();
        std::thread::sleep(Duration::from_millis(20));
    }
}
