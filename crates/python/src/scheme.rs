//! The questions for a scheme in Python, its table, and its model check.

use hoplab_mac::{Answer, Question, SchemeTable};
use hoplab_model::{Fault, ModelCheck, TimedFault, Violation};
use hoplab_wire::StationId;
use pyo3::prelude::*;
use serde_json::json;

use crate::experiment::Source;
use crate::policy::Callbacks;
use crate::{InputError, raised, to_json};

#[pyfunction]
pub(crate) fn scheme_questions(max_hops: u32) -> String {
    to_json(&Question::all(max_hops))
}

/// The value of `harq.scheme_table`. An answer that cannot be followed raises its place and the cause.
#[pyfunction]
pub(crate) fn scheme_table(
    name: &str,
    max_hops: u32,
    has_rs_reports: bool,
    answers: Vec<String>,
) -> PyResult<String> {
    let read = |(index, answer): (usize, &String)| {
        serde_json::from_str::<Answer>(answer)
            .map_err(|error| InputError::new_err((index, error.to_string())))
    };
    let answers = answers.iter().enumerate().map(read).collect::<PyResult<Vec<_>>>()?;
    SchemeTable::text_of(name, max_hops, has_rs_reports, &answers).map_err(InputError::new_err)
}

/// The runs, the number that ended badly, and the simplest of those that ended in each way.
#[pyfunction]
pub(crate) fn model_check(py: Python, source: Source) -> PyResult<String> {
    let mut draft = source.draft()?;
    ModelCheck::KEYS.iter().try_for_each(|key| draft.set(key)).map_err(raised)?;
    let (flowgraph, callbacks) = (draft.resolve().map_err(raised)?, Callbacks::new(0));
    let may_go_on = || callbacks.call(|py| py.check_signals()).is_some();
    let check = py.detach(|| ModelCheck::run(flowgraph.clone(), false, &may_go_on));
    callbacks.take_error()?;
    let name = |station| flowgraph.name(StationId(station));
    let word = |word: Option<u8>| word.map_or("silence".into(), |word| format!("C{word}"));
    let cause = |&TimedFault { frame, fault, .. }: &TimedFault| match fault {
        Fault::Burst { from, to } => {
            format!("In frame {}, a burst from {} to {} is erased.", frame.0, name(from), name(to))
        }
        Fault::Map { to } => format!("In frame {}, {} misses its MAP.", frame.0, name(to)),
        Fault::Word { to, sent, read } => {
            format!("In frame {}, {} reads {} as {}.", frame.0, name(to), word(sent), word(read))
        }
    };
    let mut simplest: Vec<_> = check.violations.iter().collect();
    simplest.sort_by_key(|it| (it.what, it.faults.len()));
    simplest.dedup_by_key(|it| it.what);
    let describe = |violation @ Violation { what, faults }: &Violation| {
        let ladders = hoplab_report::troubled_ladders(&flowgraph, &check.events(violation));
        json!({ "what": what, "causes": faults.iter().map(cause).collect::<Vec<_>>(), "ladder": ladders.join("\n") })
    };
    Ok(to_json(&(
        check.runs,
        check.violations.len(),
        simplest.into_iter().map(describe).collect::<Vec<_>>(),
    )))
}
