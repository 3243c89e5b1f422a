//! Reads the fields that several sections have: names, OIDs, periods, scripts and mappings.

use chrono::TimeDelta;

use crate::{
    Result,
    formats::toml::{Node, Table},
    model::{
        ids::Oid,
        item::Item,
        mapping::{Source, UserSource},
        text::{check_name, compose_accents},
        time::Period,
    },
    script::{self, InputKind},
};

const SOURCE_KEYS: &[&str] = &["from", "script", "value"];

pub fn read_name(table: &Table<'_>) -> Result<String> {
    let name = table.required("name")?.checked_text(check_name)?;
    Ok(compose_accents(&name))
}

pub fn read_oid(node: Node<'_>) -> Result<Oid> {
    let text = node.text()?;
    text.parse()
        .map_err(|_| node.error(format!("{text:?} is not an OID (a UUID)")))
}

/// A period that is not negative.
pub fn read_period(node: Node<'_>) -> Result<Period> {
    let period: Period = node.parsed()?;
    if period.length() < TimeDelta::zero() {
        return Err(node.error("this cannot be negative"));
    }

    Ok(period)
}

pub fn read_script(node: Node<'_>, sees: InputKind) -> Result<String> {
    node.checked_text(|code| script::check(code, sees))
}

/// The table of a mapping, which may have a source and `other_keys`.
pub fn mapping_table<'a>(node: Node<'a>, other_keys: &[&str]) -> Result<Table<'a>> {
    // The commonest slip is a bare value in place of the table, so the error shows the forms.
    if !node.is_table() {
        let message = "write { from = \"...\" }, { script = '...' } or { value = [\"...\"] }";
        return Err(node.error(message));
    }

    node.table()?
        .allow_only(&[SOURCE_KEYS, other_keys].concat())
}

/// The source of a mapping that reads the user, if it has one.
pub fn read_user_source(mapping: &Table<'_>) -> Result<Option<UserSource>> {
    read_source(mapping, InputKind::User, |name| {
        Item::parse_user_item(name, &[])
    })
}

/// The source of a mapping that reads a feed's row, if it has one.
pub fn read_row_source(mapping: &Table<'_>) -> Result<Option<Source<String>>> {
    read_source(mapping, InputKind::Row, |column| Ok(column.to_owned()))
}

fn read_source<F>(
    mapping: &Table<'_>,
    sees: InputKind,
    parse_from: impl FnOnce(&str) -> Result<F, String>,
) -> Result<Option<Source<F>>> {
    let from = mapping.get("from");
    let script = mapping.get("script");
    let value = mapping.get("value");

    let source = match (from, script, value) {
        (None, None, None) => return Ok(None),
        (Some(from), None, None) => Source::From(from.convert_text(parse_from)?),
        (None, Some(script), None) => Source::Script(read_script(script, sees)?),
        (None, None, Some(value)) => Source::Value(read_fixed_values(value)?),
        _ => {
            let message = "give only one of \"from\", \"script\" and \"value\"";
            return Err(mapping.place.error(message));
        }
    };

    Ok(Some(source))
}

/// Empty text counts as no value.
fn read_fixed_values(node: Node<'_>) -> Result<Vec<String>> {
    let scalars = node.scalars()?;
    let values = scalars.iter().map(ToString::to_string);
    Ok(values.filter(|value| !value.is_empty()).collect())
}
