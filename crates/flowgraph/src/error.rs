//! What is wrong with a flowgraph, and where.

use std::fmt;
use std::sync::Arc;

use crate::cure::Trial;
use crate::table::Form;

/// Where a value was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    File(Arc<str>),
    Line(Arc<str>, usize),
    /// A command-line option, as it was typed.
    Option(Arc<str>),
}

impl fmt::Display for Origin {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(name) | Self::Option(name) => formatter.write_str(name),
            Self::Line(name, line) => write!(formatter, "{name}:{line}"),
        }
    }
}

impl Origin {
    pub(crate) fn error(&self, cause: impl fmt::Display) -> Error {
        Error { origin: self.clone(), cause: cause.to_string(), trials: Vec::new(), form: None }
    }

    pub(crate) fn refuse<T>(&self, cause: impl fmt::Display) -> Result<T> {
        Err(self.error(cause))
    }
}

/// A flowgraph, or an option that changes it, is wrong.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{origin}: {cause}")]
pub struct Error {
    origin: Origin,
    cause: String,
    /// The changes that may cure it, and have not been tried yet.
    trials: Vec<Trial>,
    /// What a value should have been.
    form: Option<Box<Form>>,
}

impl Error {
    pub(crate) fn with_form(self, form: Form) -> Self {
        Self { form: Some(form.into()), ..self }
    }

    pub(crate) fn form(&self) -> Option<&Form> {
        self.form.as_deref()
    }

    pub(crate) fn with_trials(self, trials: impl IntoIterator<Item = Trial>) -> Self {
        Self { trials: trials.into_iter().collect(), ..self }
    }

    pub(crate) fn trials(&self) -> &[Trial] {
        &self.trials
    }

    /// The same error, ending with what the trials have shown.
    pub(crate) fn with_advice(self, advice: &str) -> Self {
        self.origin.error(format!("{}; {advice}", self.cause))
    }
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// The end of a message about an unknown word: the nearest known one, or else all of them.
pub(crate) fn suggest(word: &str, known: &[&str]) -> String {
    let word = word.to_lowercase();
    let likeness =
        |other: &&&str| (strsim::jaro_winkler(&word, &other.to_lowercase()) * 1000.0) as u32;
    match known.iter().max_by_key(likeness).filter(|best| likeness(best) > 800) {
        Some(best) => format!("did you mean `{best}`?"),
        None if known.is_empty() => "there are none".into(),
        None => format!("expected one of: {}", known.join(", ")),
    }
}
