//! Reads what a midPoint task does, from its `<activity>` or from the older `<handlerUri>`.
//!
//! An error here is the reason for which the task is suspended.

use super::{
    bulk::{read_iterative_script, read_search_script},
    fields::read_target_name,
    filter::translate_query,
    selection::{WorkSoFar, ignore_distinct, read_object_set, require_users, scan_query},
};
use crate::{
    formats::xml::{Element, local_name},
    model::{
        item::Item,
        task::{Activity, QueryStyle, Scan, ValidityConstraint},
    },
};

pub fn read_activity(task: &Element, work: &mut WorkSoFar) -> Result<Activity, String> {
    // The handler is looked up in either case, so that one beside an activity is not reported.
    let handler_uri = task.read_text("handlerUri");

    match (task.read_child("activity"), handler_uri) {
        (Some(activity), _) => read_activity_element(activity, work),
        (None, Some(uri)) => read_handler(uri, task, work),
        (None, None) => Err("it has neither an activity nor a handlerUri".into()),
    }
}

fn read_activity_element(activity: &Element, work: &mut WorkSoFar) -> Result<Activity, String> {
    // The name of the element under `<work>` is the kind of work.
    let definition = activity
        .read_child("work")
        .and_then(|section| section.children().first())
        .ok_or("its activity has no work of its own")?;
    definition.mark_read();

    match definition.name.as_str() {
        "focusValidityScan" => read_validity_scan(activity, definition, work),
        "shadowRefresh" => {
            read_object_set(definition.read_child("shadows"), work)?;
            shadow_refresh(work)
        }
        "recomputation" => {
            let object_type = read_object_set(definition.read_child("objects"), work)?;
            recompute(object_type, work)
        }
        "reconciliation" => {
            let objects = definition
                .read_child("resourceObjects")
                .ok_or("it names no resource")?;
            objects.ignore_child("objectclass");
            read_reconciliation(objects.read_child("resourceRef"), Some(objects))
        }
        "iterativeScripting" => {
            let object_type = read_object_set(definition.read_child("objects"), work)?;
            require_users(object_type)?;
            read_iterative_script(definition.read_child("scriptExecutionRequest"), work)
        }
        "nonIterativeScripting" => {
            read_search_script(definition.read_child("scriptExecutionRequest"), work)
        }
        other => Err(format!("idtop has no activity like {other}")),
    }
}

/// Reads the older form, in which a URI names the work and the task's extension has its settings.
fn read_handler(uri: &str, task: &Element, work: &mut WorkSoFar) -> Result<Activity, String> {
    let extension = task.read_child("extension");
    let read_setting = |name| extension.and_then(|extension| extension.read_child(name));

    if let Some(query) = read_setting("objectQuery") {
        work.query = translate_query(query)?;
    }
    if let Some(options) = read_setting("searchOptions") {
        ignore_distinct(options);
    }
    let object_type = read_setting("objectType").map(|element| local_name(element.text()));

    match handler_name(uri) {
        "focus-validation-scanner" | "focus-validity-scanner" => {
            handler_scan(QueryStyle::Single, object_type, work)
        }
        "partitioned-focus-validity-scanner" => {
            handler_scan(QueryStyle::Separate, object_type, work)
        }
        "shadowRefresh" => shadow_refresh(work),
        "recompute" => recompute(object_type, work),
        "reconciliation" if work.query.is_some() => {
            Err("a reconciliation here takes the whole resource, not a query's part".into())
        }
        "reconciliation" => read_reconciliation(task.read_child("objectRef"), extension),
        "scripting" => read_search_script(read_setting("executeScript"), work),
        "iterative-scripting" => {
            require_users(object_type)?;
            read_iterative_script(read_setting("executeScript"), work)
        }
        _ => Err(format!("idtop has no activity like {uri}")),
    }
}

/// Gives `recompute` for `.../task/recompute/handler-3`.
fn handler_name(uri: &str) -> &str {
    let path = uri.trim_end_matches("/handler-3");
    path.rsplit('/').next().unwrap_or_default()
}

fn handler_scan(
    query_style: QueryStyle,
    object_type: Option<&str>,
    work: &WorkSoFar,
) -> Result<Activity, String> {
    Ok(Activity::ValidityScan(Scan {
        query: scan_query(object_type, work)?,
        query_style,
        subtasks: query_style == QueryStyle::Separate,
        ..Scan::default()
    }))
}

fn read_validity_scan(
    activity: &Element,
    scan: &Element,
    work: &mut WorkSoFar,
) -> Result<Activity, String> {
    let query_style = match scan.read_text("queryStyle") {
        None | Some("singleQuery") => QueryStyle::Single,
        Some("separateObjectAndAssignmentQueries") => QueryStyle::Separate,
        Some(other) => return Err(format!("there is no queryStyle {other:?}")),
    };
    let subtasks = query_style == QueryStyle::Separate && read_has_subtasks(activity);

    let object_type = read_object_set(scan.read_child("objects"), work)?;
    let query = scan_query(object_type, work)?;

    let constraint = match scan.read_child("validityConstraint") {
        Some(section) => Some(read_constraint(section)?),
        None => None,
    };

    Ok(Activity::ValidityScan(Scan {
        query,
        query_style,
        subtasks,
        constraint,
        action: None,
    }))
}

fn read_has_subtasks(activity: &Element) -> bool {
    let distribution = activity.read_child("distribution");
    distribution.is_some_and(|section| section.read_child("subtasks").is_some())
}

fn read_constraint(section: &Element) -> Result<ValidityConstraint, String> {
    let path = section.read_text("item").unwrap_or("activation/validTo");
    let steps: Vec<&str> = path.split('/').map(local_name).collect();
    let of_assignments = section.read_text("assignment") == Some("true");

    let item = match steps[..] {
        ["activation", "validTo"] => Item::ValidTo,
        ["activation", "validFrom"] => Item::ValidFrom,
        ["extension", name] if !of_assignments => {
            Item::parse_user_item(&format!("extension.{name}"), &[])?
        }
        _ => {
            let path = steps.join("/");
            return Err(format!(
                "the validity constraint's item {path} has no counterpart"
            ));
        }
    };

    let activate_on = section.read_text("activateOn").unwrap_or("PT0S");
    Ok(ValidityConstraint {
        item,
        of_assignments,
        activate_on: activate_on.parse()?,
    })
}

fn shadow_refresh(work: &WorkSoFar) -> Result<Activity, String> {
    if work.query.is_some() {
        return Err("a refresh here takes all shadows, not a query's part".into());
    }

    Ok(Activity::ShadowRefresh)
}

fn recompute(object_type: Option<&str>, work: &WorkSoFar) -> Result<Activity, String> {
    require_users(object_type)?;

    Ok(Activity::Recompute {
        query: work.query.clone(),
    })
}

/// `settings` is the element that may name a kind and an intent.
fn read_reconciliation(
    resource_reference: Option<&Element>,
    settings: Option<&Element>,
) -> Result<Activity, String> {
    if let Some(settings) = settings {
        require_default_accounts(settings)?;
    }

    // An OID stays in place of the resource's name until `apply` looks it up.
    let reference = resource_reference.ok_or("it names no resource")?;
    let resource = match reference.attribute("oid") {
        Some(oid) => Some(oid.to_owned()),
        None => read_target_name(reference),
    };
    reference.mark_all_read();

    Ok(Activity::Reconcile {
        resource: resource.ok_or("it names no resource")?,
    })
}

fn require_default_accounts(settings: &Element) -> Result<(), String> {
    for (name, default) in [("kind", "account"), ("intent", "default")] {
        if let Some(given) = settings.read_text(name)
            && given != default
        {
            return Err(format!(
                "it reconciles the {name} {given}, and a resource here has one kind of account"
            ));
        }
    }

    Ok(())
}
