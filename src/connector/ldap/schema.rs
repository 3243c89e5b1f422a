//! Compares the mappings with the schema that the server publishes (RFC 4512, section 4.2).

use ldap3::SearchEntry;

use super::{directory::Directory, entry::text_values};
use crate::model::{
    fault::{Fault, FaultKind},
    mapping::Attribute,
    resource::GROUPS,
    text::suggest,
};

impl Directory {
    pub async fn check_schema(&self) -> Result<(), Fault> {
        let Some(schema) = self.read_schema().await? else {
            return Err(Fault::new(
                FaultKind::Security,
                "the server does not show its schema to bind_dn",
            ));
        };

        let classes = text_values(&schema, "objectClasses");
        for class in &self.settings.object_classes {
            find_definition(&classes, "object class", class)?;
        }
        if let Some(groups) = &self.settings.groups {
            find_definition(&classes, "object class", &groups.object_class)?;
        }

        let attribute_types = text_values(&schema, "attributeTypes");
        for (name, attribute) in &self.target.attributes {
            if name != GROUPS {
                check_attribute(&attribute_types, name, attribute)?;
            }
        }
        Ok(())
    }

    /// The entry that holds the schema of the base, or `None` if the server hides it.
    async fn read_schema(&self) -> Result<Option<SearchEntry>, Fault> {
        let base_dn = &self.settings.base_dn;
        let Some(base) = self.session.entry(base_dn, &["subschemaSubentry"]).await? else {
            return Ok(None);
        };
        let Some(schema_dn) = text_values(&base, "subschemaSubentry").pop() else {
            return Ok(None);
        };

        self.session
            .entry(&schema_dn, &["attributeTypes", "objectClasses"])
            .await
    }
}

fn check_attribute(
    attribute_types: &[String],
    name: &str,
    attribute: &Attribute,
) -> Result<(), Fault> {
    // The schema knows `cn;lang-de` as `cn`.
    let name = name.split(';').next().unwrap_or(name);
    let definition = find_definition(attribute_types, "attribute", name)?;

    if let Some(main) = names_in(definition).first()
        && !main.eq_ignore_ascii_case(name)
    {
        let message = format!("the server returns {name} as {main}; use that name");
        return Err(Fault::new(FaultKind::Schema, message));
    }

    if attribute.strategy.merges() && definition.contains("SINGLE-VALUE") {
        let message = format!("{name} is single-valued, so it cannot be merged");
        return Err(Fault::new(FaultKind::Schema, message));
    }
    Ok(())
}

/// `what` is the kind of definition, for the message.
fn find_definition<'a>(
    definitions: &'a [String],
    what: &str,
    name: &str,
) -> Result<&'a str, Fault> {
    for definition in definitions {
        let names = names_in(definition);
        if names.iter().any(|known| known.eq_ignore_ascii_case(name)) {
            return Ok(definition);
        }
    }

    let known_names = definitions
        .iter()
        .flat_map(|definition| names_in(definition));
    let hint = suggest(name, known_names);
    let message = format!("the server's schema has no {what} {name:?}{hint}");
    Err(Fault::new(FaultKind::Schema, message))
}

/// The names in a definition such as `( 2.5.4.4 NAME ( 'sn' 'surname' ) SUP name )`. The main name
/// comes first.
fn names_in(definition: &str) -> Vec<&str> {
    let Some((_, rest)) = definition.split_once(" NAME ") else {
        return Vec::new();
    };
    let rest = rest.trim_start();

    // Several names stand in brackets, and a single name may stand alone.
    let end = if rest.starts_with('(') { ')' } else { ' ' };
    let list = rest.split(end).next().unwrap_or_default();

    // Every second piece lies between a pair of quotes.
    list.split('\'').skip(1).step_by(2).collect()
}
