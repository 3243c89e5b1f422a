//! Reads which objects a midPoint task works on.

use super::filter::{translate_filter, translate_query};
use crate::formats::xml::{Element, local_name};

/// What has been read of a task's work. If the task proves unsupported, this is stored with the
/// reason, for whoever writes the task anew.
#[derive(Default)]
pub struct WorkSoFar {
    pub query: Option<String>,
    pub script: Option<String>,
}

/// Reads a set of objects such as `<objects>`. Puts its query in `work`, and returns its type.
pub fn read_object_set<'a>(
    set: Option<&'a Element>,
    work: &mut WorkSoFar,
) -> Result<Option<&'a str>, String> {
    let Some(set) = set else {
        return Ok(None);
    };

    let object_type = set.read_text("type").map(local_name);

    if let Some(query) = set.read_child("query") {
        work.query = translate_query(query)?;
    } else if let Some(filter) = set.read_child("searchFilter") {
        work.query = Some(translate_filter(filter)?);
    }

    for name in ["searchOptions", "options"] {
        for options in set.read_children(name) {
            ignore_distinct(options);
        }
    }

    Ok(object_type)
}

/// Accepts the search option `distinct`. A query here finds each object once anyway.
pub fn ignore_distinct(search_options: &Element) {
    for option in search_options.read_children("option") {
        for options in option.read_children("options") {
            options.ignore_child("distinct");
        }
    }
}

/// Accepts only a type of object that includes users.
pub fn require_users(object_type: Option<&str>) -> Result<(), String> {
    match object_type {
        None | Some("UserType" | "FocusType" | "AssignmentHolderType") => Ok(()),
        Some(other) => Err(format!(
            "it works on {other}, and idtop does this for users alone"
        )),
    }
}

/// The query of a validity scan. A scan here takes every kind of object, so a narrower type
/// becomes a condition.
pub fn scan_query(object_type: Option<&str>, work: &WorkSoFar) -> Result<Option<String>, String> {
    let type_test = match object_type {
        None | Some("FocusType") => return Ok(work.query.clone()),
        Some(name @ ("UserType" | "RoleType" | "OrgType" | "AbstractRoleType")) => {
            format!(". type {name}")
        }
        Some(other) => return Err(format!("there are no objects of {other} here")),
    };

    match &work.query {
        Some(query) => Ok(Some(format!("{type_test} and ({query})"))),
        None => Ok(Some(type_test)),
    }
}
