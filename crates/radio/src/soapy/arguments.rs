//! SoapySDR's `key=value,key=value` lists.

use std::collections::BTreeMap;

use soapysdr::Args;

#[derive(Clone, Debug, Default)]
pub(super) struct Arguments(pub(super) BTreeMap<String, String>);

impl Arguments {
    /// As in SoapySDR itself, a key may come without a value.
    pub(super) fn parse(text: &str) -> Self {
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

    pub(super) fn set_default(&mut self, key: &str, value: &str) {
        self.0.entry(key.to_owned()).or_insert_with(|| value.to_owned());
    }
}
