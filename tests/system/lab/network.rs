//! A user's machine and three hosts, each a network namespace. Every host runs a real `sshd`.
//!
//! They share one file system, so each login hides the user's folder under an empty one.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use crate::namespaces::{Host, hosts, skip, system_command};
use crate::support::{Finished, Lab, Running, flowgraph, program};

/// A name that any shell would make something else of. If one does, `canary` appears.
pub(super) const AWKWARD: &str = r#"my "lab's" $(touch canary) `touch canary`; x"#;
pub(super) const HOSTS: [&str; 3] = ["pc1", "pc2", "pc3"];

pub(super) struct Network {
    /// The user's working folder.
    pub(super) desk: Lab,
    pub(super) user: Host,
    /// Keys, settings and the hosts' homes.
    machines: Lab,
    _servers: Vec<Running>,
    _hosts: [Host; 3],
}

impl Network {
    /// With `lab.toml`, in which `bs`, `rs1` and `ms` each have a host and a virtual radio of these arguments.
    pub(super) fn new(radio: &str) -> Option<Self> {
        let [user, first, second, third] = hosts()?;
        if !user.has_true_root() {
            return skip("root, for sshd");
        }
        let (desk, machines, hosts) = (Lab::new(), Lab::new(), [first, second, third]);
        let folder = machines.path("").display().to_string();
        for key in ["user-key", "host-key"] {
            let mut keygen = system_command("ssh-keygen -q -t ed25519 -f");
            assert!(keygen.arg(machines.path(key)).args(["-N", ""]).status().unwrap().success());
        }
        let host_key = String::from_utf8(machines.read("host-key.pub")).unwrap();
        machines.write("known_hosts", format!("10.19.* {host_key}"));
        // The folder in which sshd drops its privileges, which its service would have made.
        fs::create_dir_all("/run/sshd").unwrap();

        let (mut config, mut servers, mut text) =
            (String::new(), Vec::new(), flowgraph("three-radios"));
        for (index, (host, name)) in hosts.iter().zip(HOSTS).enumerate() {
            user.cable_to(host, name, &format!("10.19.{index}"));
            config += &format!("Host {name}\nHostName 10.19.{index}.2\n");
            servers.push(serve(&machines, &desk, host, name));
            text = text.replacen(
                "# radio = \"driver=uhd,serial=...\"",
                &format!("radio = 'driver=hoplab,{radio}'\nhost = 'root@{name}'"),
                1,
            );
        }
        // The user's machine has no route to this address.
        config += "Host nowhere\nHostName 10.19.9.2\n";
        config += &format!(
            "Host *\nIdentityFile {folder}/user-key\nUserKnownHostsFile {folder}/known_hosts\n"
        );
        machines.write("ssh_config", config);
        fs::create_dir(machines.path("bin")).unwrap();
        write_script(
            machines.path("bin/ssh"),
            &format!("exec /usr/bin/ssh -F {folder}/ssh_config \"$@\""),
        );
        desk.write("lab.toml", text.replace("# tx_gain_db = ...", "tx_gain_db = 40"));
        Some(Self { desk, user, machines, _servers: servers, _hosts: hosts })
    }

    /// One of our commands on the user's machine, which has no radio.
    pub(super) fn command(&self, line: &str) -> Command {
        let mut command = self.desk.command(line);
        let path =
            format!("{}:{}", self.machines.path("bin").display(), std::env::var("PATH").unwrap());
        command.env("PATH", path).env("SOAPY_SDR_PLUGIN_PATH", self.machines.path("bin"));
        command
    }

    pub(super) fn start(&self, line: &str) -> Running {
        self.user.start(&self.command(line))
    }

    pub(super) fn run(&self, line: &str) -> Finished {
        self.start(line).wait()
    }

    pub(super) fn home(&self, host: &str) -> PathBuf {
        self.machines.path(host).join(AWKWARD)
    }

    /// Where a host has its `hoplab`, as `cargo install` would leave it.
    pub(super) fn program_on(&self, host: &str) -> PathBuf {
        self.home(host).join(".cargo/bin/hoplab")
    }

    /// The folders that runs have left on a host.
    pub(super) fn left_on(&self, host: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.home(host).join("hoplab-runs")).into_iter().flatten();
        entries.map(|entry| entry.unwrap().path()).collect()
    }

    /// Whether any of our programs runs on a host.
    pub(super) fn is_busy(&self, host: &str) -> bool {
        let processes = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path());
        processes.into_iter().any(|process| {
            fs::read_link(process.join("cwd")).is_ok_and(|folder| folder == self.home(host))
        })
    }
}

/// Starts a host's `sshd`. Its logins print a greeting, as many do.
fn serve(machines: &Lab, desk: &Lab, host: &Host, name: &str) -> Running {
    let (folder, home) =
        (machines.path("").display().to_string(), machines.path(name).join(AWKWARD));
    fs::create_dir_all(home.join(".cargo/bin")).unwrap();
    std::os::unix::fs::symlink(program("hoplab"), home.join(".cargo/bin/hoplab")).unwrap();
    let radios = hoplab_soapy_module::environment()
        .unwrap()
        .map(|(key, path)| format!("{key}='{}'", path.display()));
    let login = format!(
        "cd {folder}/{name}/my*; export HOME=\"$PWD\" PATH=/usr/bin:/bin {}; printf 'Welcome'\n\
         exec unshare --mount sh -c 'mount -t tmpfs none {} && exec sh -c \"$SSH_ORIGINAL_COMMAND\"'",
        radios.join(" "),
        desk.path("").display()
    );
    write_script(machines.path(format!("{name}-login")), &login);
    let config = format!(
        "HostKey {folder}/host-key\nAuthorizedKeysFile {folder}/user-key.pub\nStrictModes no\nPidFile none\n\
         PasswordAuthentication no\nClientAliveInterval 30\nLogLevel ERROR\nForceCommand {folder}/{name}-login\n"
    );
    machines.write(&format!("{name}-sshd_config"), config);
    host.serve(
        &system_command(&format!(
            "/usr/sbin/sshd -D -E {folder}/{name}.log -f {folder}/{name}-sshd_config"
        )),
        22,
    )
}

pub(super) fn write_script(path: PathBuf, text: &str) {
    fs::write(&path, format!("#!/bin/sh\n{text}\n")).unwrap();
    fs::set_permissions(path, Permissions::from_mode(0o755)).unwrap();
}
