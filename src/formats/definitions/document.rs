//! The top level of a TOML file, which hands each section to its reader.

use std::path::Path;

use super::{
    errors::ErrorList,
    object::read_object,
    resource::read_resource,
    settings::{read_extension, read_historic, read_settings},
    task::read_task,
    types::Definitions,
};
use crate::{
    Result,
    formats::toml::{Node, Table},
    model::object::Kind,
};

const SECTIONS: &[&str] = &[
    "settings",
    "extension",
    "resource",
    "role",
    "org",
    "user",
    "task",
    "historic",
];

/// Adds what a document defines. A mistake in one section goes to `errors`, and the reading goes
/// on. Relative paths in the document start from `folder`.
pub fn read_document(
    document: Table<'_>,
    folder: &Path,
    definitions: &mut Definitions,
    errors: &mut ErrorList,
) -> Result<()> {
    let document = document.allow_only(SECTIONS)?;

    for sections in document.entries() {
        for section in sections.elements() {
            if let Err(error) = read_section(section, folder, definitions) {
                errors.push(error);
            }
        }
    }

    Ok(())
}

fn read_section(section: Node<'_>, folder: &Path, definitions: &mut Definitions) -> Result<()> {
    let table = section.table()?;
    let place = table.place.clone();

    match section.key {
        "settings" => {
            // Several files may have the settings, as long as they agree.
            let settings = read_settings(table)?;
            if let Some(earlier) = &definitions.settings
                && earlier.value != settings
            {
                return Err(place.error(format!("{} has other settings", earlier.place)));
            }
            definitions.settings = Some(place.locate(settings));
        }
        "extension" => {
            let extension = read_extension(table)?;
            definitions.extensions.push(place.locate(extension));
        }
        "resource" => {
            let resource = read_resource(table, folder)?;
            definitions.resources.push(place.locate(resource));
        }
        "historic" => {
            let historic = read_historic(table)?;
            definitions.historic.push(place.locate(historic));
        }
        "task" => definitions.tasks.push(read_task(table)?),
        "user" => definitions.objects.push(read_object(Kind::User, table)?),
        "role" => definitions.objects.push(read_object(Kind::Role, table)?),
        // Of `SECTIONS`, only "org" is left.
        _ => definitions.objects.push(read_object(Kind::Org, table)?),
    }

    Ok(())
}
