//! A tree of values that know their origin, and the typed reading of it.
//!
//! Keys and keywords are read without regard to letter case.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;

use crate::error::{Origin, Result, suggest};

#[derive(Clone, Debug)]
pub(crate) enum Data {
    Text(String),
    Number(f64),
    Flag(bool),
    List(Vec<Value>),
    Table(Table),
}

#[derive(Clone, Debug)]
pub(crate) struct Value {
    /// The key that it, or its list, stands under.
    pub(crate) key: String,
    pub(crate) origin: Origin,
    pub(crate) data: Data,
}

#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub(crate) origin: Origin,
    pub(crate) values: Vec<Value>,
}

/// The values that a key takes.
#[derive(Clone, Debug)]
pub(crate) enum Form {
    Text,
    Flag,
    Number(RangeInclusive<f64>),
    Integer(RangeInclusive<u32>),
    Choice(Vec<String>),
}

impl Display for Form {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text => write!(out, "text in quotes"),
            Self::Flag => write!(out, "true or false"),
            Self::Number(range) => {
                write!(out, "a number from {} to {}", range.start(), range.end())
            }
            Self::Integer(range) => {
                write!(out, "a whole number from {} to {}", range.start(), range.end())
            }
            Self::Choice(names) if names.len() == 1 => write!(out, "{}", names[0]),
            Self::Choice(names) => write!(out, "one of {}", names.join(", ")),
        }
    }
}

impl Value {
    pub(crate) fn refuse<T>(&self, cause: impl Display) -> Result<T> {
        self.origin.refuse(format!("`{}` {cause}", self.key))
    }

    pub(crate) fn expected<T>(&self, what: impl Display) -> Result<T> {
        let found = match &self.data {
            Data::Text(text) => format!("{text:?}"),
            Data::Number(number) if number.abs() < 1e15 => number.to_string(),
            Data::Number(number) => format!("{number:e}"),
            Data::Flag(flag) => flag.to_string(),
            Data::List(_) => "a list".into(),
            Data::Table(_) => "a table".into(),
        };
        self.refuse(format!("must be {what}, not {found}"))
    }

    fn lacks<T>(&self, form: Form) -> Result<T> {
        self.expected(&form).map_err(|error| error.with_form(form))
    }

    pub(crate) fn text(&self) -> Result<&str> {
        if let Data::Text(text) = &self.data { Ok(text) } else { self.lacks(Form::Text) }
    }

    pub(crate) fn flag(&self) -> Result<bool> {
        if let Data::Flag(flag) = self.data { Ok(flag) } else { self.lacks(Form::Flag) }
    }

    pub(crate) fn number(&self, range: RangeInclusive<f64>) -> Result<f64> {
        match self.data {
            Data::Number(number) if range.contains(&number) => Ok(number),
            _ => self.lacks(Form::Number(range)),
        }
    }

    pub(crate) fn integer(&self, range: RangeInclusive<u32>) -> Result<u32> {
        match self.data {
            Data::Number(number)
                if f64::from(number as u32) == number && range.contains(&(number as u32)) =>
            {
                Ok(number as u32)
            }
            _ => self.lacks(Form::Integer(range)),
        }
    }

    /// The option whose name this value is. A name may be a number.
    pub(crate) fn choice<T: Copy, N: Display>(
        &self,
        options: &[T],
        name: impl Fn(T) -> N,
    ) -> Result<T> {
        let names: Vec<_> = options.iter().map(|&option| name(option).to_string()).collect();
        let written = match &self.data {
            Data::Text(text) => keyword(text),
            Data::Number(number) => number.to_string(),
            _ => String::new(),
        };
        match names.iter().position(|name| keyword(name) == written) {
            Some(index) => Ok(options[index]),
            None => self.lacks(Form::Choice(names)),
        }
    }

    /// The items of a list. Any other value is a list of one.
    pub(crate) fn items(&self) -> &[Self] {
        if let Data::List(items) = &self.data { items } else { std::slice::from_ref(self) }
    }

    fn table(&self, known: &[&str]) -> Result<&Table> {
        let Data::Table(table) = &self.data else { return self.expected("a table") };
        table.check_keys(known).map(|()| table)
    }
}

/// A keyword without what writers differ in: letter case, the mark between words, and -ise or -ize.
fn keyword(text: &str) -> String {
    text.trim().to_lowercase().replace(['_', ' '], "-").replace("iz", "is")
}

impl Table {
    pub(crate) fn get(&self, key: &str) -> Option<&Value> {
        self.values.iter().find(|value| value.key == key)
    }

    /// Reads a key that may be absent.
    pub(crate) fn read<'a, T>(
        &'a self,
        key: &str,
        read: impl FnOnce(&'a Value) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    pub(crate) fn require(&self, key: &str) -> Result<&Value> {
        self.get(key).ok_or_else(|| self.origin.error(format!("`{key}` is missing")))
    }

    /// Where a key was written, or where it would be.
    pub(crate) fn origin_of(&self, key: &str) -> &Origin {
        self.get(key).map_or(&self.origin, |value| &value.origin)
    }

    pub(crate) fn check_keys(&self, known: &[&str]) -> Result<()> {
        match self.values.iter().find(|value| !known.contains(&value.key.as_str())) {
            Some(Value { key, origin, .. }) => origin.refuse(format!(
                "unknown key `{}`; {}",
                key.escape_debug(),
                suggest(key, known)
            )),
            None => Ok(()),
        }
    }

    /// A `[section]` with these keys. An absent one is empty.
    pub(crate) fn section(&self, key: &str, known: &[&str]) -> Result<Self> {
        let found = self.read(key, |value| value.table(known).cloned())?;
        Ok(found.unwrap_or(Self { origin: self.origin.clone(), values: Vec::new() }))
    }

    /// The `[[entries]]` of a list, each with these keys.
    pub(crate) fn entries(
        &self,
        key: &str,
        known: &[&str],
        count: RangeInclusive<usize>,
    ) -> Result<Vec<&Self>> {
        let items = self.get(key).map_or(&[][..], Value::items);
        if let Some(extra) = items.get(*count.end()) {
            return extra
                .origin
                .refuse(format!("a flowgraph has at most {} of [[{key}]]", count.end()));
        }
        if items.len() < *count.start() {
            return self.origin.refuse(format!("a flowgraph needs at least one [[{key}]]"));
        }
        items.iter().map(|item| item.table(known)).collect()
    }
}
