//! What earlier releases stored and offered still works.

use crate::support::{Lab, Running, program, python};

#[test]
fn released_captures_folders_flowgraphs_and_options_all_hold() {
    let Some(checker) = hoplab_testdata::path("tools/released.py") else { return };
    let (lab, mut command) = (Lab::new(), python());
    command.arg(checker).arg(program("hoplab").parent().unwrap()).current_dir(lab.path(""));
    let finished = Running::start(command).wait();
    assert_eq!(finished.code, Some(0), "{}{}", finished.stdout, finished.stderr);
}
