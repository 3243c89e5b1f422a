//! Compares the mappings with the schemas that the service publishes (RFC 7643, section 7).

use serde_json::Value as Json;

use super::{
    document::{USER_SCHEMA, elements, field, mapped_paths},
    service::Service,
};
use crate::model::{
    fault::{Fault, FaultKind},
    scim::Shape,
    text::suggest,
};

impl Service {
    pub async fn check_schemas(&self) -> Result<(), Fault> {
        let answer = self.client.get(&["Schemas"], &[]).await?;
        let schemas = elements(&answer, "Resources");

        for (_, path) in mapped_paths(&self.target) {
            // This is one of the common attributes of RFC 7643, which are in no schema.
            if path.attribute == "externalId" {
                continue;
            }

            let schema = find_definition(schemas, "id", path.schema.unwrap_or(USER_SCHEMA))?;
            let attribute =
                find_definition(elements(schema, "attributes"), "name", path.attribute)?;
            if let Shape::Inner(sub_attribute) = path.shape {
                find_definition(elements(attribute, "subAttributes"), "name", sub_attribute)?;
            }
        }

        Ok(())
    }
}

/// The definition that has this name in its field `key`.
fn find_definition<'a>(definitions: &'a [Json], key: &str, name: &str) -> Result<&'a Json, Fault> {
    let name_of = |definition: &'a Json| field(definition, key).as_str();

    for definition in definitions {
        if name_of(definition).is_some_and(|known| known.eq_ignore_ascii_case(name)) {
            return Ok(definition);
        }
    }

    let hint = suggest(name, definitions.iter().filter_map(name_of));
    let message = format!("the service's schemas have no {name:?}{hint}");
    Err(Fault::new(FaultKind::Schema, message))
}
