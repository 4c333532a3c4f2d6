//! Running a test's programs with the built module.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::{env, fs};

/// The variables under which SoapySDR loads the virtual module and no other.
///
/// For tests and benchmarks that depend on this crate: cargo builds the module beside them, and
/// this links it into the folder `soapy-module` next to that one.
pub fn environment() -> io::Result<[(&'static str, PathBuf); 2]> {
    let program = env::current_exe()?;
    let name = format!("{DLL_PREFIX}hoplab_soapy_module{DLL_SUFFIX}");
    let module = program.with_file_name(&name);
    let Some(profile) = program.ancestors().nth(2).filter(|_| module.exists()) else {
        return Err(io::Error::new(ErrorKind::NotFound, format!("no {}", module.display())));
    };
    let (plugins, root) = (profile.join("soapy-module"), profile.join("soapy-empty-root"));
    fs::create_dir_all(&plugins)?;
    fs::create_dir_all(&root)?;
    // Relative, so that it survives a move of the build folder.
    let target = PathBuf::from("..").join(module.strip_prefix(profile).map_err(io::Error::other)?);
    match std::os::unix::fs::symlink(target, plugins.join("libhoplab.so")) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        _ => Ok([("SOAPY_SDR_PLUGIN_PATH", plugins), ("SOAPY_SDR_ROOT", root)]),
    }
}

/// A command in the [`environment`], and in a network namespace of its own with nothing in it.
///
/// UHD and SoapyRemote search the network for radios. The environment hides them, and the
/// namespace makes sure. Where the system allows none, only the environment is left.
///
/// # Panics
///
/// If the module was not built.
pub fn isolated_command(program: impl AsRef<OsStr>) -> Command {
    static UNSHARE: LazyLock<Option<&[&str]>> = LazyLock::new(|| {
        let works = |flags: &&[&str]| {
            let status =
                Command::new("unshare").args(*flags).arg("true").stderr(Stdio::null()).status();
            status.is_ok_and(|status| status.success())
        };
        [&["--net"][..], &["--net", "--map-current-user"]].into_iter().find(works)
    });
    let mut command = Command::new(UNSHARE.map_or(program.as_ref(), |_| "unshare".as_ref()));
    if let Some(flags) = *UNSHARE {
        command.args(flags).arg(program);
    }
    command.envs(environment().expect("cargo builds the module with the test"));
    command
}
