//! The table of keys. Reading a flowgraph, writing it out again, the checksum in the BS ID, the
//! JSON Schema and the warnings about keys without effect all follow from it, so a new key is one
//! entry, and a row in the manual.
//!
//! Each section's keys are in a file of their own, in the order in which they are read and written.

pub(crate) mod fault;
pub(crate) mod flow;
pub(crate) mod harq;
mod harq_idle;
pub(crate) mod harq_names;
pub(crate) mod link;
pub(crate) mod phy;
pub(crate) mod station;
pub(crate) mod world;

mod entry;
mod schema;

use std::fmt::{self, Write};
use std::ops::{Deref, RangeInclusive};

use hoplab_fec::crc32;
use hoplab_wire::StationId;

pub(crate) use self::entry::Entry;
pub use self::schema::json_schema;
use crate::Flowgraph;
use crate::error::{Origin, Result};
use crate::table::{Table, Value};
use crate::topology::Topology;

/// The sections, in the order in which they are written.
static SECTIONS: [&dyn AnySection; 7] = [
    &phy::PHY,
    &harq::HARQ,
    &world::WORLD,
    &station::STATION,
    &link::LINK,
    &flow::FLOW,
    &fault::FAULT,
];

/// Checks a value and stores it in `S`. Returns whether that differs from the key's default.
type Read<S> = fn(Given, &mut S) -> Result<bool>;
/// What a key came to, or `None` if it is left out.
type Written = fn(Entry) -> Option<toml::Value>;
/// Why a key has no effect in a flowgraph, if it has none.
type Idle = fn(Entry) -> Option<&'static str>;

/// Whether the stations of one network must agree on a key.
#[derive(Clone, Copy)]
pub(crate) enum Scope {
    /// They must, so the key is in the checksum.
    Shared,
    /// They need not: it is one station's own business, or the others learn it over the air.
    Local,
    /// They must agree only on this much of what follows from the key.
    Through(fn(Entry) -> String),
}

/// One key of a section, whose values are gathered in an `S`.
pub(crate) struct Key<S> {
    read: Read<S>,
    rule: Rule,
}

/// The part of a [`Key`] that is alike in all sections.
#[derive(Clone, Copy)]
struct Rule {
    name: &'static str,
    scope: Scope,
    written: Written,
    is_required: bool,
    is_ignored: fn(Entry) -> bool,
    idle: Idle,
    shape: schema::Shape,
}

const fn key<S>(name: &'static str, scope: Scope, read: Read<S>, written: Written) -> Key<S> {
    let rule = Rule {
        name,
        scope,
        written,
        is_required: false,
        is_ignored: |_| false,
        idle: |_| None,
        shape: |one| one,
    };
    Key { read, rule }
}

impl<S> Key<S> {
    const fn required(mut self) -> Self {
        self.rule.is_required = true;
        self
    }

    /// For a key that takes more than one plain value.
    const fn shaped(mut self, shape: schema::Shape) -> Self {
        self.rule.shape = shape;
        self
    }

    /// Names the flowgraphs in which the manual says that the key is ignored. There it gets no
    /// warning, and stations need not agree on it.
    const fn ignored_if(mut self, is_ignored: fn(Entry) -> bool) -> Self {
        self.rule.is_ignored = is_ignored;
        self
    }

    /// Names the flowgraphs in which the key has no effect, though the manual suggests one. There
    /// any value but the default gets a warning, and stations need not agree on it.
    const fn idle_if(mut self, idle: Idle) -> Self {
        self.rule.idle = idle;
        self
    }
}

/// Stores a value that was read, and tells whether that changed the default.
fn set<T: PartialEq>(field: &mut T, value: T) -> Result<bool> {
    let is_changed = *field != value;
    *field = value;
    Ok(is_changed)
}

fn some(value: impl Into<toml::Value>) -> Option<toml::Value> {
    Some(value.into())
}

fn optional(value: Option<impl Into<toml::Value>>) -> Option<toml::Value> {
    value.map(Into::into)
}

fn unless_zero(value: f64) -> Option<toml::Value> {
    optional((value != 0.0).then_some(value))
}

fn rows<const N: usize>(rows: impl Iterator<Item = [f64; N]>) -> Option<toml::Value> {
    some(rows.map(|row| row.to_vec()).collect::<Vec<_>>())
}

/// A value as it was written, with the stations that it may name.
#[derive(Clone, Copy)]
pub(crate) struct Given<'a> {
    value: &'a Value,
    topology: &'a Topology,
}

impl Deref for Given<'_> {
    type Target = Value;

    fn deref(&self) -> &Value {
        self.value
    }
}

impl Given<'_> {
    fn station(self) -> Result<StationId> {
        self.topology.find(self.value)
    }
}

/// The keys that were given another value than their default, with their places.
#[derive(Default)]
pub(crate) struct Changed(Vec<(&'static Rule, usize, Origin)>);

impl Changed {
    /// One warning for each key that has no effect, and each reason.
    pub(crate) fn warnings(&self, flowgraph: &Flowgraph) -> Vec<String> {
        let reason = |&(rule, index, _): &(&Rule, usize, Origin)| {
            let entry = Entry::new(flowgraph, index);
            (rule.idle)(entry).filter(|_| !(rule.is_ignored)(entry))
        };
        let (idle, effective): (Vec<_>, Vec<_>) =
            self.0.iter().map(|key| (key, reason(key))).partition(|(_, reason)| reason.is_some());
        // An option such as `--set link.*.burst_error_rate` needs only to act on one link.
        let options: Vec<_> = effective
            .into_iter()
            .map(|((.., origin), _)| origin)
            .filter(|origin| matches!(origin, Origin::Option(_)))
            .collect();
        let mut found: Vec<(&str, &str, Vec<&Origin>)> = Vec::new();
        for ((rule, _, origin), reason) in idle {
            let Some(reason) = reason.filter(|_| !options.contains(&origin)) else { continue };
            match found.iter_mut().find(|(name, why, _)| (*name, *why) == (rule.name, reason)) {
                Some((.., origins)) => origins.push(origin),
                None => found.push((rule.name, reason, vec![origin])),
            }
        }
        let warning = |(name, reason, mut origins): (&str, &str, Vec<&Origin>)| {
            origins.dedup();
            let elsewhere = match &origins[1..] {
                [] => String::new(),
                [other] => format!(" (also at {other})"),
                [other, rest @ ..] => format!(" (also at {other}, and {} more)", rest.len()),
            };
            format!("{}: `{name}` has no effect {reason}{elsewhere}", origins[0])
        };
        found.into_iter().map(warning).collect()
    }
}

/// A `[section]`, or a `[[list]]` of entries.
pub(crate) struct Section<S: 'static> {
    name: &'static str,
    /// For a list, its length in a flowgraph.
    entries: Option<fn(&Flowgraph) -> usize>,
    keys: &'static [Key<S>],
}

impl<S> Section<S> {
    fn names(&self) -> Vec<&'static str> {
        self.keys.iter().map(|key| key.rule.name).collect()
    }

    /// The one table of this section, which has no unknown keys. An absent one is empty.
    pub(crate) fn table(&self, root: &Table) -> Result<Table> {
        root.section(self.name, &self.names())
    }

    /// The tables of this list, which have no unknown keys.
    pub(crate) fn tables<'a>(
        &self,
        root: &'a Table,
        count: RangeInclusive<usize>,
    ) -> Result<Vec<&'a Table>> {
        root.entries(self.name, &self.names(), count)
    }

    /// Reads the table that is at `index` in its list, on top of the defaults in `values`.
    pub(crate) fn read(
        &self,
        (index, table): (usize, &Table),
        mut values: S,
        topology: &Topology,
        changed: &mut Changed,
    ) -> Result<S> {
        for Key { read, rule } in self.keys {
            let name = rule.name;
            let value = if rule.is_required { Some(table.require(name)?) } else { table.get(name) };
            if let Some(value) = value
                && (read(Given { value, topology }, &mut values)? || rule.is_required)
            {
                changed.0.push((rule, index, value.origin.clone()));
            }
        }
        Ok(values)
    }
}

/// A [`Section`] of any type.
trait AnySection: Sync {
    fn name(&self) -> &'static str;
    fn entries(&self) -> Option<fn(&Flowgraph) -> usize>;
    fn rules(&self) -> Vec<&'static Rule>;
}

impl<S> AnySection for Section<S> {
    fn name(&self) -> &'static str {
        self.name
    }

    fn entries(&self) -> Option<fn(&Flowgraph) -> usize> {
        self.entries
    }

    fn rules(&self) -> Vec<&'static Rule> {
        self.keys.iter().map(|key| &key.rule).collect()
    }
}

/// Every table of a flowgraph: its section, and its index in that section's list.
fn tables(flowgraph: &Flowgraph) -> impl Iterator<Item = (&'static dyn AnySection, usize)> {
    SECTIONS.iter().flat_map(|&section| {
        let count = section.entries().map_or(1, |entries| entries(flowgraph));
        (0..count).map(move |index| (section, index))
    })
}

pub(crate) fn section_names() -> Vec<&'static str> {
    SECTIONS.iter().map(|section| section.name()).collect()
}

/// Whether the section of this name is a `[[list]]`.
pub(crate) fn is_list(name: &str) -> bool {
    SECTIONS.iter().any(|section| section.name() == name && section.entries().is_some())
}

/// The name of every key, after that of its section.
pub fn key_names() -> impl Iterator<Item = [&'static str; 2]> {
    let of_section = |section: &'static &dyn AnySection| {
        section.rules().into_iter().map(|rule| [section.name(), rule.name])
    };
    SECTIONS.iter().flat_map(of_section)
}

/// Reading this text gives the same experiment, even in a release with other defaults.
impl fmt::Display for Flowgraph {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (section, index) in tables(self) {
            let entry = Entry::new(self, index);
            let rules = section.rules().into_iter();
            let values: Vec<_> =
                rules.filter_map(|rule| Some((rule.name, (rule.written)(entry)?))).collect();
            match section.entries() {
                _ if values.is_empty() => continue,
                Some(_) => writeln!(out, "[[{}]]", section.name())?,
                None => writeln!(out, "[{}]", section.name())?,
            }
            values.iter().try_for_each(|(name, value)| write_key(out, name, value))?;
            writeln!(out)?;
        }
        Ok(())
    }
}

/// Rows get a line each, and exponents, without which a tiny gain would take hundreds of digits.
fn write_key(out: &mut fmt::Formatter<'_>, name: &str, value: &toml::Value) -> fmt::Result {
    let Some(rows) = value.as_array().filter(|items| items.iter().any(toml::Value::is_array))
    else {
        return writeln!(out, "{name} = {value}");
    };
    writeln!(out, "{name} = [")?;
    for row in rows.iter().filter_map(toml::Value::as_array) {
        let numbers: Vec<_> = row.iter().filter_map(toml::Value::as_float).collect();
        writeln!(out, "    {numbers:?},")?;
    }
    writeln!(out, "]")
}

/// The CRC-32 of all that stations must agree on.
///
/// It is on the air, so a change of it needs a new air revision. A key that is left out adds
/// nothing, so a new key that is off by default needs none.
pub(crate) fn checksum(flowgraph: &Flowgraph) -> u32 {
    let mut agreed = String::new();
    for (section, index) in tables(flowgraph) {
        let entry = Entry::anonymous(flowgraph, index);
        for rule in section.rules().into_iter().filter(|rule| !(rule.is_ignored)(entry)) {
            let value = match rule.scope {
                Scope::Shared if (rule.idle)(entry).is_none() => {
                    (rule.written)(entry).map(|value| value.to_string())
                }
                Scope::Through(consequence) => Some(consequence(entry)),
                Scope::Shared | Scope::Local => None,
            };
            if let Some(value) = value.filter(|value| !value.is_empty()) {
                writeln!(agreed, "{}.{index}.{}={value}", section.name(), rule.name)
                    .expect("a string takes any text");
            }
        }
    }
    crc32(agreed.as_bytes())
}
