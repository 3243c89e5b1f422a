//! Reads `[settings]`, `[[extension]]` and `[[historic]]`.

use chrono_tz::{TZ_VARIANTS, Tz, UTC};

use super::{
    fields::read_period,
    types::{ExtensionDefinition, HistoricValues},
};
use crate::{
    Result,
    formats::toml::{Node, Table},
    model::{
        schema::{Declaration, Settings, check_item_name},
        text::{MAX_INDEXED, check_value, suggest},
    },
};

pub fn read_settings(table: Table<'_>) -> Result<Settings> {
    let table = table.allow_only(&["time_zone", "audit_retention"])?;

    Ok(Settings {
        time_zone: table
            .optional_or("time_zone", UTC, |node| node.convert_text(parse_time_zone))?,
        audit_retention: table.optional("audit_retention", read_period)?,
    })
}

fn parse_time_zone(name: &str) -> Result<Tz, String> {
    name.parse().map_err(|_| {
        let hint = suggest(name, TZ_VARIANTS.iter().map(|zone| zone.name()));
        format!("{name:?} is not a time zone like \"Europe/Prague\"{hint}")
    })
}

pub fn read_extension(table: Table<'_>) -> Result<ExtensionDefinition> {
    let table = table.allow_only(&["name", "type", "multi_valued", "indexing"])?;

    let name = table.required("name")?.checked_text(check_item_name)?;
    let value_type = table.optional("type", Node::keyword)?;
    let multi_valued = table.flag("multi_valued")?;
    let indexing = table.optional("indexing", Node::keyword)?;

    let declaration = Declaration {
        value_type: value_type.unwrap_or_default(),
        multi_valued,
        indexing: indexing.unwrap_or_default(),
    };
    Ok(ExtensionDefinition { name, declaration })
}

pub fn read_historic(table: Table<'_>) -> Result<HistoricValues> {
    let table = table.allow_only(&["resource", "attribute", "values"])?;
    let read_value = |node: Node<'_>| node.checked_text(|value| check_value(value, MAX_INDEXED));

    Ok(HistoricValues {
        resource: table.required("resource")?.text()?,
        attribute: table.required("attribute")?.text()?,
        values: table.list("values", read_value)?,
    })
}
