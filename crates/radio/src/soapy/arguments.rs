//! SoapySDR's `key=value,key=value` lists.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use soapysdr::Args;

/// Device arguments.
#[derive(Clone, Debug, Default)]
pub struct Arguments(pub(super) BTreeMap<String, String>);

impl Arguments {
    /// As in SoapySDR itself, a key may come without a value.
    pub fn parse(text: &str) -> Self {
        let pairs = text.split(',').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        let mut arguments = Self::default();
        for (key, value) in pairs.filter(|(key, _)| !key.trim().is_empty()) {
            arguments.0.insert(key.trim().to_owned(), value.trim().to_owned());
        }
        arguments
    }

    pub(super) fn from_driver(args: &Args) -> Self {
        Self(args.iter().map(|(key, value)| (key.to_owned(), value.to_owned())).collect())
    }

    pub(super) fn to_driver(&self) -> Args {
        self.0.iter().map(|(key, value)| (key.as_str(), value.as_str())).collect()
    }

    pub(super) fn is_remote(&self) -> bool {
        self.0.get("driver").map_or(self.0.contains_key("remote"), |driver| driver == "remote")
    }

    pub(super) fn is_virtual(&self) -> bool {
        self.get("driver") == Some("hoplab")
    }

    /// The value that the radio's own driver sees, which may be behind SoapyRemote.
    pub(super) fn get(&self, key: &str) -> Option<&str> {
        let forwarded = self.0.get(&format!("remote:{key}")).filter(|_| self.is_remote());
        forwarded.or(self.0.get(key)).map(String::as_str)
    }

    /// Removes an argument, and returns its value.
    pub fn take(&mut self, key: &str) -> Option<String> {
        self.0.remove(key)
    }

    /// The same for a number, which must lie in `range`.
    pub fn take_number<T>(
        &mut self,
        key: &str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, String>
    where
        T: FromStr + PartialOrd + Display,
    {
        let Some(text) = self.take(key) else { return Ok(None) };
        let (low, high) = (range.start(), range.end());
        let complaint = format!("`{key}` must be a number from {low} to {high}, not `{text}`");
        text.parse().ok().filter(|value| range.contains(value)).map(Some).ok_or(complaint)
    }

    /// The same for one of some names.
    pub fn take_choice<T: Copy>(
        &mut self,
        key: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, String> {
        let Some(text) = self.take(key) else { return Ok(None) };
        let chosen = choices.iter().find(|(name, _)| *name == text);
        chosen.map(|&(_, value)| Some(value)).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
            format!("`{key}` must be one of {}, not `{text}`", names.join(", "))
        })
    }

    /// The keys that have not been taken.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub(super) fn set_default(&mut self, key: &str, value: &str) {
        self.0.entry(key.to_owned()).or_insert_with(|| value.to_owned());
    }
}
