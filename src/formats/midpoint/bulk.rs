//! Reads midPoint's scripting requests as bulk activities.
//!
//! An error here is the reason for which the task is suspended.

use super::{
    filter::MATCH_ALL,
    selection::{WorkSoFar, read_object_set, require_users},
};
use crate::{
    formats::xml::Element,
    model::task::{Activity, BulkAction},
    script::{self, InputKind},
};

/// The actions that can be written as `<recompute/>` as well as `<action><type>recompute</type>`.
const SHORT_ACTIONS: [&str; 4] = ["execute", "recompute", "enable", "disable"];

/// Reads a request that is one action. The task has selected the users, and `work` has its query.
pub fn read_iterative_script(
    request: Option<&Element>,
    work: &mut WorkSoFar,
) -> Result<Activity, String> {
    let request = request.ok_or("it has no script")?;
    read_bulk_activity(request, work)
}

/// Reads a request that selects the users itself. It is a search with one action inside it, or a
/// pipeline of a search and an action.
pub fn read_search_script(
    request: Option<&Element>,
    work: &mut WorkSoFar,
) -> Result<Activity, String> {
    let request = request.ok_or("it has no script")?;
    let pipeline = request.read_child("pipeline");

    let search = pipeline
        .unwrap_or(request)
        .read_child("search")
        .ok_or("its script does not begin with a search")?;

    // A search without a type finds objects of every type, and not only users.
    let object_type = read_object_set(Some(search), work)?.unwrap_or("any object");
    require_users(Some(object_type))?;

    read_bulk_activity(pipeline.unwrap_or(search), work)
}

fn read_bulk_activity(parent: &Element, work: &mut WorkSoFar) -> Result<Activity, String> {
    let action = read_action(parent, work)?;
    let query = work.query.as_deref().unwrap_or(MATCH_ALL).to_owned();
    Ok(Activity::Bulk { query, action })
}

/// Reads one action under `parent`. Any other stays unread, which makes the task unsupported.
fn read_action(parent: &Element, work: &mut WorkSoFar) -> Result<BulkAction, String> {
    for name in SHORT_ACTIONS {
        if let Some(action) = parent.read_child(name) {
            return read_action_of_type(name, action, work);
        }
    }

    let action = parent
        .read_child("action")
        .ok_or("it has no action that idtop knows")?;
    let action_type = action.read_text("type").unwrap_or_default();
    read_action_of_type(action_type, action, work)
}

fn read_action_of_type(
    action_type: &str,
    action: &Element,
    work: &mut WorkSoFar,
) -> Result<BulkAction, String> {
    match action_type {
        "recompute" => Ok(BulkAction::Recompute),
        "enable" => Ok(BulkAction::Enable),
        "disable" => Ok(BulkAction::Disable),
        "assign" => Ok(BulkAction::Assign {
            role: read_role(action)?,
            valid_from: None,
            valid_to: None,
        }),
        "unassign" => Ok(BulkAction::Unassign {
            role: read_role(action)?,
        }),
        "execute-script" | "execute" => read_script_action(action, work),
        other => Err(format!("idtop has no bulk action like {other:?}")),
    }
}

fn read_role(action: &Element) -> Result<String, String> {
    let role = read_parameter(action, "role")?;
    let name_or_oid = role.attribute("oid").unwrap_or(role.text());
    Ok(name_or_oid.to_owned())
}

fn read_script_action(action: &Element, work: &mut WorkSoFar) -> Result<BulkAction, String> {
    let element = match action.read_child("script") {
        Some(element) => element,
        None => read_parameter(action, "script")?,
    };

    let code = element.read_text("code").unwrap_or_default();
    work.script = Some(code.to_owned());

    // The language is a URI that ends in `#name`. midPoint's default is Groovy.
    let language = match element.read_text("language") {
        Some(uri) => uri.rsplit('#').next().unwrap_or(uri),
        None => "Groovy",
    };
    if !matches!(language, "rhai" | "Rhai") {
        return Err(format!(
            "its script is {language}; write it in Rhai, as a bulk task"
        ));
    }

    script::check(code, InputKind::User).map_err(|error| error.to_string())?;
    Ok(BulkAction::Script(code.to_owned()))
}

/// The `<value>` of the action's parameter of this name.
fn read_parameter<'a>(action: &'a Element, name: &str) -> Result<&'a Element, String> {
    let parameter = action
        .read_children("parameter")
        .find(|parameter| parameter.read_text("name") == Some(name));

    parameter
        .and_then(|parameter| parameter.read_child("value"))
        .ok_or_else(|| format!("its action has no {name}"))
}
