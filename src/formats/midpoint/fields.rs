//! Reads the fields that several kinds of midPoint object have.

use std::fmt::Display;

use crate::{
    Result,
    formats::{
        place::Located,
        xml::{Element, local_name},
    },
    model::{
        ids::Oid,
        text::{check_name, compose_accents},
    },
};

/// The omissions of one object that a reader explains in words. Unread elements are added later.
pub type Notes = Vec<Located<String>>;

/// The text of a polystring, which is either plain text or has `<orig>` and `<norm>`.
pub fn read_polystring(element: &Element) -> &str {
    // midPoint derives `norm` from `orig`.
    element.ignore_child("norm");
    element.read_text("orig").unwrap_or(element.text())
}

pub fn read_name(object: &Element) -> Result<String> {
    let Some(element) = object.read_child("name") else {
        let message = format!("the {} has no <name>", object.name);
        return Err(object.place.error(message));
    };

    let name = read_polystring(element);
    check_name(name).map_err(|why| element.place.error(why))?;

    Ok(compose_accents(name))
}

/// The `oid` attribute of an object or a reference.
pub fn read_oid(element: &Element) -> Result<Option<Oid>> {
    let Some(text) = element.attribute("oid") else {
        return Ok(None);
    };

    let Ok(oid) = text.parse() else {
        let message = format!("{text:?} is not an OID (a UUID)");
        return Err(element.place.error(message));
    };

    Ok(Some(oid))
}

/// The name of the object that a reference means, from its `targetName` or a filter on the name.
pub fn read_target_name(reference: &Element) -> Option<String> {
    if let Some(name) = reference.read_child("targetName") {
        return Some(read_polystring(name).to_owned());
    }

    let equal = reference.read_child("filter")?.read_child("equal")?;
    let value = equal.read_text("value")?;
    let path = equal.read_text("path")?;
    if local_name(path) != "name" {
        return None;
    }

    Some(value.to_owned())
}

/// Converts the text of a child that may be left out.
pub fn read_optional<T, E: Display>(
    parent: &Element,
    name: &str,
    convert: impl FnOnce(&str) -> Result<T, E>,
) -> Result<Option<T>> {
    let Some(child) = parent.read_child(name) else {
        return Ok(None);
    };

    match convert(child.text()) {
        Ok(value) => Ok(Some(value)),
        Err(why) => Err(child.place.error(format!("{name}: {why}"))),
    }
}
