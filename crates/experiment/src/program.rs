//! How to start the program `hoplab`.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

/// An executable, and any arguments that it needs to act as `hoplab`, as an interpreter does.
#[derive(Clone, Debug)]
pub struct Program {
    /// The executable.
    pub path: OsString,
    /// What goes before a command's own arguments.
    pub arguments: Vec<OsString>,
}

impl Program {
    /// An executable that is `hoplab` itself.
    pub fn at(path: impl Into<OsString>) -> Self {
        Self { path: path.into(), arguments: Vec::new() }
    }

    /// Starts it so that `ps` shows this name, unless it is an interpreter, which needs its own.
    pub(crate) fn command(&self, name: &str) -> Command {
        let mut command = Command::new(&self.path);
        if self.arguments.is_empty() {
            command.arg0(name);
        }
        command.args(&self.arguments);
        command
    }
}
