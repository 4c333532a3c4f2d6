//! Runs `hoplab run` in a temporary folder.

use std::process::Command;

use serde_json::Value;

/// The summary of a run with these arguments. A `flowgraph` text is there as `flowgraph.toml`.
pub(crate) fn run(arguments: &str, flowgraph: Option<&str>) -> Value {
    let folder = tempfile::tempdir().expect("a temporary folder");
    if let Some(text) = flowgraph {
        std::fs::write(folder.path().join("flowgraph.toml"), text).expect("room for a flowgraph");
    }
    let output = Command::new(env!("CARGO_BIN_EXE_hoplab"))
        .args(["run", "--json"])
        .args(arguments.split_whitespace())
        .current_dir(folder.path())
        .output()
        .expect("hoplab starts");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).expect("a summary")
}

pub(crate) fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}
