//! A flowgraph that has been read but not checked, and the options that change it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hoplab_mac::Revision;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{Origin, Result, suggest};
use crate::keys::{is_list, key_names};
use crate::table::{Data, Table, Value};
use crate::{BUILT_IN, Flowgraph, cure, resolve, text};

/// Keys that exclude each other, so that setting one replaces the other too.
const RIVALS: [[&str; 2]; 5] = [
    ["file", "rate_bps"],
    ["burst_bytes", "burst_slots"],
    ["snr_db", "snr_trace"],
    ["profile", "impulse_response"],
    ["position_m", "route"],
];

/// The ends of the keys whose values are names of the user's choice.
const NAMING_KEYS: [&str; 7] =
    [".name", ".file", ".parent", ".from", ".to", ".designated", ".dedicated_reports"];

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
        Self::parse_strictly(name, text).or_else(|_| {
            let respelled: String =
                text.split_inclusive('\n').map(text::with_toml_literals).collect();
            Self::parse_strictly(name, &respelled)
        })
    }

    fn parse_strictly(name: &str, text: &str) -> Result<Self> {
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
        let respelled = text::with_toml_literals(written.trim());
        // A file or a station may be called `007` or `True`.
        let is_name = NAMING_KEYS.iter().any(|name| key.trim().to_lowercase().ends_with(name));
        let loosely = |error| if is_name { Err(error) } else { DeValue::parse(&respelled) };
        let data = match DeValue::parse(written.trim()).or_else(loosely) {
            Ok(parsed) => value(key, &parsed, &|_| origin.clone())?.data,
            Err(_) => Data::Text(written.trim().into()),
        };
        self.assign(&key.trim().to_lowercase(), data, origin)
    }

    /// Makes the first flow carry a file.
    pub fn send(&mut self, file: &Path) -> Result<()> {
        let origin = Origin::Option(format!("--send {}", file.display()).into());
        let name = file.to_str().ok_or_else(|| origin.error("the file's name is not UTF-8"))?;
        // Even a trace gives way.
        self.assign("flow.0.traffic", Data::Text("constant".into()), origin.clone())?;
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

    /// Checks everything, and fills in the defaults. Of the files that it names, only those of
    /// links and routes are read.
    ///
    /// Where the frame or the HARQ channels lack room, the refusal names changes that were tried.
    pub fn resolve(&self) -> Result<Flowgraph> {
        let attempt = |assignments: &[String]| {
            let mut changed = self.clone();
            assignments.iter().try_for_each(|assignment| changed.set(assignment))?;
            changed.resolve_for(Revision::CURRENT).map(drop)
        };
        self.resolve_for(Revision::CURRENT).map_err(|error| match error.trials() {
            [] => error,
            _ => {
                let advice = cure::advice(&error, &attempt);
                error.with_advice(&advice)
            }
        })
    }

    /// The same for any revision of the air interface, such as a capture's. It tries no changes.
    pub fn resolve_for(&self, revision: Revision) -> Result<Flowgraph> {
        resolve::flowgraph(&self.root, &self.folder, revision)
    }

    /// Says why two keys cannot both be varied, if one would replace what the other has set.
    pub fn check_apart(&self, first: &str, second: &str) -> std::result::Result<(), String> {
        if first == second {
            Err(format!("{first} is given twice"))
        } else if self.overlap(first, second) {
            Err(format!(
                "{first} and {second} overlap, so one would replace the other's values; name each entry by itself"
            ))
        } else {
            Ok(())
        }
    }

    /// Whether setting one of these keys can replace what the other has set, as `link.*.snr_db` does
    /// with `link.0.snr_db`. A key that cannot be set overlaps with none.
    fn overlap(&self, first: &str, second: &str) -> bool {
        let keys = [first, second].map(|key| key.trim().to_lowercase());
        let origin = Origin::Option("".into());
        let [Ok(first), Ok(second)] = keys.each_ref().map(|key| self.target(key, &origin)) else {
            return false;
        };
        first.section == second.section
            && first.index.zip(second.index).is_none_or(|(first, second)| first == second)
            && first.replaces(second.key)
    }

    /// Checks that a key such as `link.0.snr_db` is one that can be set, and says why if it is not.
    pub fn check_key(&self, path: &str) -> std::result::Result<(), String> {
        let target = self.target(path, &Origin::Option(format!("`{path}`").into()));
        let Target { section, key, .. } = target.map_err(|error| error.to_string())?;
        let known: Vec<_> =
            key_names().filter(|[own, _]| *own == section).map(|[_, key]| key).collect();
        match known.contains(&key) {
            true => Ok(()),
            false => {
                Err(format!("unknown key `{}`; {}", path.escape_debug(), suggest(key, &known)))
            }
        }
    }

    fn target<'a>(&self, path: &'a str, origin: &Origin) -> Result<Target<'a>> {
        let (section, selector, key) = match path.split('.').collect::<Vec<_>>()[..] {
            [section, selector, key] if is_list(section) => (section, selector, key),
            [section, key] if !is_list(section) => return Ok(Target { section, index: None, key }),
            _ => return origin.refuse(
                "a key is like harq.scheme, station.rs1.clock_ppm, link.0.snr_db or link.*.snr_db",
            ),
        };
        let items = self.root.get(section).map_or(&[][..], Value::items);
        let names: Vec<_> = items
            .iter()
            .filter_map(|item| {
                if let Data::Table(table) = &item.data { Some(entry_names(table)) } else { None }
            })
            .collect();
        let is_called = |index: &usize| names[*index].iter().any(|name| name == selector);
        let called: Vec<_> = (0..names.len()).filter(is_called).collect();
        let index =
            called.first().copied().or(selector.parse().ok().filter(|&it| it < names.len()));
        let cause = if section == "flow" && called.len() > 1 {
            format!("`{selector}` fits several flows")
        } else if names.is_empty() || index.is_none() && selector != "*" {
            format!("there is no {section} `{selector}`")
        } else {
            return Ok(Target { section, index, key });
        };
        let listed = names.iter().enumerate().map(|(index, names)| {
            names.first().map_or(index.to_string(), |name| format!("{index} or {name}"))
        });
        origin.refuse(format!(
            "{cause}; the flowgraph has [{}]",
            listed.collect::<Vec<_>>().join(", ")
        ))
    }

    fn assign(&mut self, path: &str, data: Data, origin: Origin) -> Result<()> {
        let target @ Target { section, index, key } = self.target(path, &origin)?;
        if self.root.get(section).is_none() {
            let data = Data::Table(Table { origin: origin.clone(), values: Vec::new() });
            self.root.values.push(Value { key: section.into(), origin: origin.clone(), data });
        }
        let items =
            self.root.values.iter_mut().filter(|value| value.key == section).flat_map(|value| {
                match value {
                    Value { data: Data::List(items), .. } => &mut items[..],
                    single => std::slice::from_mut(single),
                }
            });
        let tables = items.filter_map(|item| {
            if let Data::Table(table) = &mut item.data { Some(table) } else { None }
        });
        for (_, table) in
            tables.enumerate().filter(|(at, _)| index.is_none_or(|index| index == *at))
        {
            // A file is sent in place of any model, but for a trace, whose file it is.
            let is_displaced = |old: &Value| match (key, old.key.as_str()) {
                ("traffic", "file") => !is_trace(&data),
                ("file", "traffic") => !is_trace(&old.data),
                _ => false,
            };
            table.values.retain(|old| !target.replaces(&old.key) && !is_displaced(old));
            table.values.push(Value {
                key: key.into(),
                origin: origin.clone(),
                data: data.clone(),
            });
        }
        Ok(())
    }
}

fn is_trace(traffic: &Data) -> bool {
    matches!(traffic, Data::Text(name) if name.trim().eq_ignore_ascii_case("trace"))
}

/// What a key such as `link.0.snr_db` sets.
#[derive(Clone, Copy)]
struct Target<'a> {
    section: &'a str,
    /// The entry of a list, or `None` for all of them.
    index: Option<usize>,
    key: &'a str,
}

impl Target<'_> {
    fn replaces(self, key: &str) -> bool {
        self.key == key || RIVALS.iter().any(|pair| pair.contains(&key) && pair.contains(&self.key))
    }
}

/// What an entry may be called: its name, or its two stations joined by a hyphen. Those of a link
/// may come in either order.
fn entry_names(table: &Table) -> Vec<String> {
    let texts = |keys: &[&str]| {
        let values = keys.iter().filter_map(|key| table.get(key)).flat_map(Value::items);
        values
            .filter_map(|value| Some(value.text().ok()?.trim().to_lowercase()))
            .collect::<Vec<_>>()
    };
    let reversed = texts(&["between"]).into_iter().rev().collect();
    let names = [texts(&["name"]), texts(&["between", "from", "to"]), reversed];
    names.iter().filter(|parts| !parts.is_empty()).map(|parts| parts.join("-")).collect()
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
