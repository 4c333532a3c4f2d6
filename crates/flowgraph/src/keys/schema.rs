//! The JSON Schema of a flowgraph, with which editors complete and check one.
//!
//! A key's type is found by giving its reader a value that no key takes, since the refusal says what
//! was expected. Its description is its row in the manual.

use std::path::Path;

use hoplab_fec::Code;
use hoplab_mac::Combining;
use serde_json::{Map, Value as Json, json};

use super::flow::FlowKeys;
use super::{Given, Key, Section, fault, flow, harq, link, phy, station, world};
use crate::ClockDivider;
use crate::error::Origin;
use crate::frame::ZONE_NAMES;
use crate::table::{Data, Form, Table, Value};
use crate::topology::Topology;

const MANUAL: &str = include_str!("../../../../docs/reference/flowgraph.md");

/// Makes a key's schema from that of the one value which its reader asks for first.
pub(super) type Shape = fn(Json) -> Json;

pub(super) fn one_or_list(item: Json) -> Json {
    json!({ "anyOf": [item, { "type": "array", "items": item }] })
}

pub(super) fn names(_: Json) -> Json {
    one_or_list(json!({ "type": "string" }))
}

pub(super) fn rows_or_file(_: Json) -> Json {
    let row = json!({ "type": "array", "items": { "type": "number" } });
    json!({ "anyOf": [{ "type": "string" }, { "type": "array", "items": row }] })
}

pub(super) fn count(_: Json) -> Json {
    json!({ "type": "integer", "minimum": 1 })
}

pub(super) fn word(_: Json) -> Json {
    of_form(&Form::Integer(0..=fault::MAX_WORD))
}

pub(super) fn number_or_auto(_: Json) -> Json {
    json!({ "anyOf": [{ "type": "number" }, { "enum": ["auto"] }] })
}

pub(super) fn zones(_: Json) -> Json {
    let names = ZONE_NAMES.as_flattened().iter();
    let lengths: Map<_, _> = names.map(|&name| (name.into(), count(Json::Null))).collect();
    let table = json!({ "type": "object", "properties": lengths, "additionalProperties": false });
    json!({ "anyOf": [{ "enum": ["fixed", "auto"] }, table] })
}

fn of_form(form: &Form) -> Json {
    match form {
        Form::Text => json!({ "type": "string" }),
        Form::Flag => json!({ "type": "boolean" }),
        Form::Number(range) => {
            json!({ "type": "number", "minimum": range.start(), "maximum": range.end() })
        }
        Form::Integer(range) => {
            json!({ "type": "integer", "minimum": range.start(), "maximum": range.end() })
        }
        Form::Choice(names) => {
            let value = |name: &String| name.parse::<u32>().map_or(json!(name), Json::from);
            json!({ "enum": names.iter().map(value).collect::<Vec<_>>() })
        }
    }
}

/// The text with each Markdown link replaced by its words.
fn without_links(text: &str) -> String {
    let mut parts = text.split("](");
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        plain.rfind('[').map(|start| plain.remove(start));
        plain += part.split_once(')').map_or(part, |(_, rest)| rest);
    }
    plain
}

/// What the manual says of a key, in the row that starts with its name under its section's heading.
fn description(heading: &str, key: &str) -> Option<String> {
    let section = MANUAL.split("\n## ").find(|it| it.starts_with(&format!("`{heading}`")))?;
    let row = section.lines().find_map(|line| line.strip_prefix(&format!("| `{key}` |")))?;
    let (default, meaning) = row.strip_suffix('|')?.split_once('|')?;
    Some(without_links(&match default.trim() {
        "" | "required" => meaning.trim().to_owned(),
        default => format!("{} Default: {default}.", meaning.trim()),
    }))
}

fn of_section<S>(section: &Section<S>, defaults: impl Fn() -> S) -> (String, Json) {
    let (name, is_list) = (section.name, section.entries.is_some());
    let heading = if is_list { format!("[[{name}]]") } else { format!("[{name}]") };
    let (origin, topology) = (Origin::File(name.into()), &Topology::default());
    let data = Data::Table(Table { origin: origin.clone(), values: Vec::new() });
    let value = &Value { key: String::new(), origin, data };
    let of_key = |Key { read, rule }: &Key<S>| {
        let refusal = read(Given { value, topology }, &mut defaults()).err();
        let asked = refusal.as_ref().and_then(|it| it.form()).map_or(json!({}), of_form);
        let mut schema = (rule.shape)(asked);
        schema["description"] = description(&heading, rule.name).unwrap_or_default().into();
        (rule.name.to_owned(), schema)
    };
    let required = section.keys.iter().filter(|key| key.rule.is_required).map(|key| key.rule.name);
    let table = json!({
        "type": "object",
        "properties": section.keys.iter().map(of_key).collect::<Map<_, _>>(),
        "required": required.collect::<Vec<_>>(),
        "additionalProperties": false,
    });
    (name.into(), if is_list { json!({ "type": "array", "items": table }) } else { table })
}

/// The JSON Schema of a flowgraph in its plain spelling.
pub fn json_schema() -> Json {
    // The combining with the largest packets.
    let widest = || FlowKeys::new(Code::Ctc, Combining::CtcIr, ClockDivider::NONE, Path::new(""));
    let sections = Map::from_iter([
        of_section(&phy::PHY, Default::default),
        of_section(&harq::HARQ, Default::default),
        of_section(&world::WORLD, Default::default),
        of_section(&station::STATION, Default::default),
        of_section(&link::LINK, link::defaults),
        of_section(&flow::FLOW, widest),
        of_section(&fault::FAULT, fault::defaults),
    ]);
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A hoplab flowgraph",
        "type": "object",
        "properties": sections,
        "required": ["station", "flow"],
        "additionalProperties": false,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::key_names;

    fn keys() -> impl Iterator<Item = ([&'static str; 2], Json)> {
        let schema = json_schema();
        key_names().map(move |[section, key]| {
            let table = &schema["properties"][section];
            ([section, key], table.get("items").unwrap_or(table)["properties"][key].clone())
        })
    }

    #[test]
    fn every_key_has_a_type_and_a_row_in_the_manual_that_names_its_choices() {
        for (key, schema) in keys() {
            assert!(["type", "enum", "anyOf"].iter().any(|it| schema.get(it).is_some()), "{key:?}");
            let said = schema["description"].as_str().unwrap();
            assert!(!said.is_empty() && !said.contains("]("), "{key:?}: {said}");
            for choice in schema["enum"].as_array().into_iter().flatten() {
                assert!(said.contains(&choice.to_string()), "{key:?} lacks {choice}");
            }
        }
    }

    #[test]
    fn the_manual_has_no_other_key() {
        let sections = MANUAL.split("\n## ").filter(|section| section.starts_with("`["));
        let rows = sections.flat_map(str::lines).filter(|line| line.starts_with("| `"));
        assert_eq!(rows.count(), key_names().count());
    }

    #[test]
    fn the_manual_gives_the_ranges_that_are_read() {
        for (key, schema) in keys().filter(|(_, schema)| schema.get("maximum").is_some()) {
            let said = schema["description"].as_str().unwrap().replace(',', "");
            let Some((_, range)) = said.split_once("From ") else { continue };
            let words: Vec<_> = range.split(' ').take(3).collect();
            let number = |word: &str| word.trim_end_matches(['.', ':']).parse::<f64>().ok();
            let bounds = ["minimum", "maximum"].map(|end| schema[end].as_f64());
            assert_eq!([number(words[0]), number(words[2])], bounds, "{key:?}");
        }
    }
}
