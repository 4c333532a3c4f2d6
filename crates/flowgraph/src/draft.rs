//! A flowgraph that has been read but not checked, and the options that change it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hoplab_mac::Revision;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{Origin, Result, suggest};
use crate::keys::is_list;
use crate::table::{Data, Table, Value};
use crate::{BUILT_IN, Flowgraph, resolve, text};

/// Keys that exclude each other, so that setting one replaces the other too.
const RIVALS: [[&str; 2]; 2] = [["file", "rate_bps"], ["burst_bytes", "burst_slots"]];

/// A flowgraph's text as a tree.
#[derive(Clone, Debug)]
pub struct Draft {
    root: Table,
    /// Where the files that it names are looked for.
    folder: PathBuf,
}

impl Draft {
    /// Reads a file, or the built-in flowgraph of that name if there is no such file.
    pub fn open(path: &Path) -> Result<Self> {
        let name: Arc<str> = path.display().to_string().into();
        if !path.exists() || path.is_dir() {
            if let Some((name, text)) =
                BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(&name))
            {
                return Self::parse(name, text);
            }
            let advice = suggest(&name, &BUILT_IN.map(|(name, _)| name));
            return Origin::File(name)
                .refuse(format!("neither a file nor a built-in flowgraph; {advice}"));
        }
        let folder = path.parent().map(PathBuf::from).unwrap_or_default();
        Ok(Self { folder, ..Self::parse(&name, &text::read(path, &name)?)? })
    }

    /// Reads text. Errors will call it `name`.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let name: Arc<str> = name.into();
        let breaks: Vec<_> = text.match_indices('\n').map(|(at, _)| at).collect();
        let origin =
            |at: usize| Origin::Line(name.clone(), 1 + breaks.partition_point(|&end| end < at));
        let parsed = DeTable::parse(text).map_err(|error| {
            origin(error.span().map_or(0, |span| span.start))
                .error(format!("not valid TOML: {}", error.message()))
        })?;
        Ok(Self {
            root: table(parsed.get_ref(), Origin::File(name.clone()), &origin)?,
            folder: PathBuf::new(),
        })
    }

    /// Applies `KEY=VALUE`. A value that is not TOML is taken as text.
    pub fn set(&mut self, assignment: &str) -> Result<()> {
        self.set_by("--set", assignment)
    }

    /// The same for another option, which errors will name.
    pub fn set_by(&mut self, option: &str, assignment: &str) -> Result<()> {
        let origin = Origin::Option(format!("{option} {assignment}").into());
        let Some((key, written)) = assignment.split_once('=') else {
            return origin.refuse("expected KEY=VALUE, such as link.0.snr_db=12");
        };
        let data = match DeValue::parse(written.trim()) {
            Ok(parsed) => value(key, &parsed, &|_| origin.clone())?.data,
            Err(_) => Data::Text(written.trim().into()),
        };
        self.assign(&key.trim().to_lowercase(), data, origin)
    }

    /// Makes the first flow carry a file.
    pub fn send(&mut self, file: &Path) -> Result<()> {
        let origin = Origin::Option(format!("--send {}", file.display()).into());
        let name = file.to_str().ok_or_else(|| origin.error("the file's name is not UTF-8"))?;
        self.assign("flow.0.file", Data::Text(name.into()), origin)
    }

    /// Puts the station of this name on a SoapySDR radio.
    pub fn use_radio(&mut self, station: &str, args: &str) -> Result<()> {
        let origin = Origin::Option(format!("--radio {args}").into());
        self.assign(
            &format!("station.{}.radio", station.to_lowercase()),
            Data::Text(args.into()),
            origin,
        )
    }

    /// Checks everything, and fills in the defaults. No file that it names is opened.
    pub fn resolve(&self) -> Result<Flowgraph> {
        self.resolve_for(Revision::CURRENT)
    }

    /// The same for the air interface under which a capture was made.
    pub fn resolve_for(&self, revision: Revision) -> Result<Flowgraph> {
        resolve::flowgraph(&self.root, &self.folder, revision)
    }

    fn assign(&mut self, path: &str, data: Data, origin: Origin) -> Result<()> {
        let (section, selector, key) = match path.split('.').collect::<Vec<_>>()[..] {
            [section, selector, key] if is_list(section) => (section, selector, key),
            [section, key] if !is_list(section) => (section, "*", key),
            _ => return origin.refuse(
                "a key is like harq.scheme, station.rs1.clock_ppm, link.0.snr_db or link.*.snr_db",
            ),
        };
        if self.root.get(section).is_none() {
            let empty = Table { origin: origin.clone(), values: Vec::new() };
            let data = if is_list(section) { Data::List(Vec::new()) } else { Data::Table(empty) };
            self.root.values.push(Value { key: section.into(), origin: origin.clone(), data });
        }
        let items =
            self.root.values.iter_mut().filter(|value| value.key == section).flat_map(|value| {
                match value {
                    Value { data: Data::List(items), .. } => &mut items[..],
                    single => std::slice::from_mut(single),
                }
            });
        let tables: Vec<_> = items
            .filter_map(
                |item| if let Data::Table(table) = &mut item.data { Some(table) } else { None },
            )
            .collect();
        let names: Vec<_> = tables.iter().map(|table| entry_name(table)).collect();
        let index = (names.iter().position(|name| name == selector))
            .or(selector.parse().ok().filter(|&index| index < names.len()));
        if names.is_empty() || index.is_none() && selector != "*" {
            let listed: Vec<_> = names
                .iter()
                .enumerate()
                .map(|(index, name)| format!("{index} or {name}"))
                .collect();
            return origin.refuse(format!(
                "there is no {section} `{selector}`; the flowgraph has [{}]",
                listed.join(", ")
            ));
        }
        for (_, table) in
            tables.into_iter().enumerate().filter(|(at, _)| index.is_none_or(|index| index == *at))
        {
            let rivals = RIVALS.iter().find(|pair| pair.contains(&key)).unwrap_or(&["", ""]);
            table.values.retain(|old| old.key != key && !rivals.contains(&old.key.as_str()));
            table.values.push(Value {
                key: key.into(),
                origin: origin.clone(),
                data: data.clone(),
            });
        }
        Ok(())
    }
}

/// A station's name, or the two stations of anything else, joined by a hyphen.
fn entry_name(table: &Table) -> String {
    let named = ["name", "between", "from", "to"].into_iter().filter_map(|key| table.get(key));
    let parts: Vec<_> =
        named.flat_map(Value::items).filter_map(|value| value.text().ok()).collect();
    parts.join("-").trim().to_lowercase()
}

fn table(parsed: &DeTable, origin: Origin, locate: &dyn Fn(usize) -> Origin) -> Result<Table> {
    let mut entries: Vec<_> = parsed.iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    let mut values: Vec<Value> = Vec::new();
    let mut places = std::collections::HashMap::new();
    for (key, parsed) in entries {
        let new = value(&key.get_ref().to_lowercase(), parsed, locate)?;
        let place = *places.entry(new.key.clone()).or_insert(values.len());
        match (values.get_mut(place).map(|old| &mut old.data), new.data) {
            (None, data) => values.push(Value { data, ..new }),
            // [[Link]] and [[link]] are one list, in the order of the file.
            (Some(Data::List(old)), Data::List(more)) if is_list(&new.key) => {
                old.extend(more);
                old.sort_by_key(
                    |item| if let Origin::Line(_, line) = item.origin { line } else { 0 },
                );
            }
            _ => return new.origin.refuse(format!("`{}` is given twice", new.key.escape_debug())),
        }
    }
    Ok(Table { origin, values })
}

fn value(key: &str, parsed: &Spanned<DeValue>, locate: &dyn Fn(usize) -> Origin) -> Result<Value> {
    let origin = locate(parsed.span().start);
    // What does not parse is out of every key's range, and is refused there.
    let data = match parsed.get_ref() {
        DeValue::String(text) => Data::Text(text.to_string()),
        DeValue::Datetime(time) => Data::Text(time.to_string()),
        DeValue::Integer(number) => Data::Number(
            i128::from_str_radix(number.as_str(), number.radix())
                .map_or(f64::INFINITY, |it| it as f64),
        ),
        DeValue::Float(number) => Data::Number(number.as_str().parse().unwrap_or(f64::NAN)),
        DeValue::Boolean(flag) => Data::Flag(*flag),
        DeValue::Array(items) => {
            Data::List(items.iter().map(|item| value(key, item, locate)).collect::<Result<_>>()?)
        }
        DeValue::Table(parsed) => Data::Table(table(parsed, origin.clone(), locate)?),
    };
    Ok(Value { key: key.into(), origin, data })
}
