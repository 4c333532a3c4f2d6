//! Finds the changes that cure a refusal, by trying them. A refusal names only those that work.

use std::fmt::Display;

use crate::error::Error;

/// The most changes that are made together.
const MAX_STEPS: usize = 12;

/// A key that may cure a refusal, with values for it from the mildest to the strongest.
#[derive(Clone, Debug)]
pub(crate) struct Trial {
    key: String,
    values: Vec<String>,
}

impl Trial {
    pub(crate) fn new<T: Display>(
        key: impl Into<String>,
        values: impl IntoIterator<Item = T>,
    ) -> Self {
        Self { key: key.into(), values: values.into_iter().map(|it| it.to_string()).collect() }
    }

    fn assignments(&self) -> impl Iterator<Item = String> {
        self.values.iter().map(|value| format!("{}={value}", self.key))
    }
}

/// Tells how a flowgraph fares with some `KEY=VALUE` applied to it.
pub(crate) type Attempt<'a> = &'a dyn Fn(&[String]) -> Result<(), Error>;

/// The end of a refusal's message: each change that cures it alone, or else some that do together.
pub(crate) fn advice(error: &Error, attempt: Attempt) -> String {
    let cures = |assignment: &String| attempt(std::slice::from_ref(assignment)).is_ok();
    let alone = error.trials().iter().filter_map(|trial| trial.assignments().find(cures));
    let alone: Vec<_> = alone.map(|assignment| option(&assignment)).collect();
    if !alone.is_empty() {
        return format!("it runs with {}", alone.join(", or with "));
    }
    match together(error.clone(), attempt) {
        Some(all) => {
            let options: Vec<_> = all.iter().map(|assignment| option(assignment)).collect();
            format!("it runs with all of {}", options.join(" "))
        }
        None => "no change of zones, sizes, codings or delays was found to cure that, so the network needs fewer hops or flows".into(),
    }
}

/// Adds changes until the flowgraph is accepted, following its refusals, then drops those not needed.
fn together(mut error: Error, attempt: Attempt) -> Option<Vec<String>> {
    let (mut chosen, mut tried) = (Vec::new(), Vec::new());
    for _ in 0..MAX_STEPS {
        let mut strongest = error.trials().iter().filter_map(|trial| trial.assignments().last());
        let next = strongest.find(|assignment| !tried.contains(assignment))?;
        tried.push(next.clone());
        chosen.push(next);
        match attempt(&chosen) {
            Ok(()) => return Some(without_needless(chosen, attempt)),
            Err(other) if other.trials().is_empty() => _ = chosen.pop(),
            Err(other) => error = other,
        }
    }
    None
}

fn without_needless(mut chosen: Vec<String>, attempt: Attempt) -> Vec<String> {
    for index in (0..chosen.len() - 1).rev() {
        let left_out = chosen.remove(index);
        if attempt(&chosen).is_err() {
            chosen.insert(index, left_out);
        }
    }
    chosen
}

/// An assignment as it is typed in a shell.
fn option(assignment: &str) -> String {
    let quote = if assignment.contains('*') { "'" } else { "" };
    format!("--set {quote}{assignment}{quote}")
}
