//! Writes `[settings]`, `[[extension]]` and `[[historic]]`.

use super::writer::TableWriter;
use crate::{formats::definitions::HistoricValues, model::schema::Schema};

pub fn schema(schema: &Schema) -> String {
    let mut settings = TableWriter::new();
    settings.text("time_zone", schema.zone().name());
    settings.optional_text("audit_retention", schema.settings.audit_retention.as_ref());
    let mut text = settings.into_section("[settings]");

    for (name, declaration) in &schema.items {
        let mut extension = TableWriter::new();
        extension.text("name", name);
        extension.text("type", declaration.value_type);
        extension.flag("multi_valued", declaration.multi_valued);
        extension.text("indexing", declaration.indexing);
        text.push_str(&extension.into_section("[[extension]]"));
    }

    text
}

pub fn historic(historic: &HistoricValues) -> String {
    let mut table = TableWriter::new();
    table.text("resource", &historic.resource);
    table.text("attribute", &historic.attribute);
    table.text_list("values", &historic.values);
    table.into_section("[[historic]]")
}
