//! What earlier releases stored and offered still works.

use crate::support::{Running, program, python};

#[test]
fn released_captures_folders_flowgraphs_and_options_all_hold() {
    let Some(checker) = hoplab_testdata::path("tools/released.py") else { return };
    let mut command = python();
    command.arg(checker).arg(program("hoplab").parent().unwrap());
    let finished = Running::start(command).wait();
    assert_eq!(finished.code, Some(0), "{}{}", finished.stdout, finished.stderr);
}
