//! Compares the mappings with the schema that the server publishes (RFC 4512, section 4.2).

use super::{Directory, read::values};
use crate::model::{
    operation::{Fault, FaultKind},
    resource::GROUPS,
    text::suggest,
};

/// The names in a definition such as `( 2.5.4.4 NAME ( 'sn' 'surname' ) SUP name )`, the main one first.
fn names(definition: &str) -> Vec<&str> {
    let rest = definition
        .split_once(" NAME ")
        .map_or("", |(_, rest)| rest.trim_start());
    let list = rest
        .split(if rest.starts_with('(') { ')' } else { ' ' })
        .next()
        .unwrap_or_default();
    list.split('\'').skip(1).step_by(2).collect()
}

fn definition<'a>(definitions: &'a [String], what: &str, name: &str) -> Result<&'a String, Fault> {
    let found = definitions.iter().find(|definition| {
        names(definition)
            .iter()
            .any(|known| known.eq_ignore_ascii_case(name))
    });
    let hint = || {
        suggest(
            name,
            definitions.iter().flat_map(|definition| names(definition)),
        )
    };
    found.ok_or_else(|| {
        Fault::new(
            FaultKind::Schema,
            format!("the server's schema has no {what} {name:?}{}", hint()),
        )
    })
}

impl Directory {
    pub(super) async fn check_schema(&self) -> Result<(), Fault> {
        let hidden = || {
            Fault::new(
                FaultKind::Security,
                "the server does not show its schema to bind_dn",
            )
        };
        let base = self
            .session
            .entry(&self.settings.base_dn, &["subschemaSubentry"])
            .await?
            .ok_or_else(hidden)?;
        let place = values(&base, "subschemaSubentry")
            .pop()
            .ok_or_else(hidden)?;
        let schema = self
            .session
            .entry(&place, &["attributeTypes", "objectClasses"])
            .await?
            .ok_or_else(hidden)?;
        let types = values(&schema, "attributeTypes");
        let classes = values(&schema, "objectClasses");
        for class in self.settings.object_classes.iter().chain(
            self.settings
                .groups
                .as_ref()
                .map(|groups| &groups.object_class),
        ) {
            definition(&classes, "object class", class)?;
        }
        for (name, attribute) in self
            .target
            .attributes
            .iter()
            .filter(|(name, _)| *name != GROUPS)
        {
            let name = name.split(';').next().unwrap_or(name);
            let found = definition(&types, "attribute", name)?;
            let why = match names(found).first() {
                Some(main) if !main.eq_ignore_ascii_case(name) => {
                    format!("the server returns {name} as {main}; use that name")
                }
                _ if attribute.strategy.merges() && found.contains("SINGLE-VALUE") => {
                    format!("{name} is single-valued, so it cannot be merged")
                }
                _ => continue,
            };
            return Err(Fault::new(FaultKind::Schema, why));
        }
        Ok(())
    }
}
