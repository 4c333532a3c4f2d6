//! Runs the tests in `tests/python` on the library that cargo has just built.

use std::os::unix::fs::symlink;
use std::path::Path;

#[test]
fn the_python_package_passes_its_own_tests() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let built = std::env::current_exe().unwrap().parent().unwrap().to_owned();
    let site = tempfile::tempdir().unwrap();
    let native = site.path().join("_hoplab");
    std::fs::create_dir(&native).unwrap();
    symlink(root.join("python/hoplab"), site.path().join("hoplab")).unwrap();
    symlink(built.join("lib_native.so"), native.join("_native.abi3.so")).unwrap();
    for name in ["__init__.py", "__main__.py"] {
        std::fs::copy(root.join("python/_hoplab").join(name), native.join(name)).unwrap();
    }
    // Stations may search for radios, and Dask and Jupyter open ports, so they get a network of their own.
    let python = std::env::var_os("HOPLAB_PYTHON").unwrap_or("python3".into());
    let mut command = hoplab_soapy_module::isolated_command("sh");
    command.args([
        "-c",
        r#"ip link set lo up 2>/dev/null; exec "$0" -B -m pytest -q -p no:cacheprovider "$1""#,
    ]);
    command.arg(python).arg(root.join("tests/python")).current_dir(site.path());
    command.env("PYTHONPATH", site.path()).env("HOPLAB", built.join("../hoplab"));
    assert!(command.status().unwrap().success());
}
