//! Finding the built module from a test.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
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
