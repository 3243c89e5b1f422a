//! `<task>`, with an `activity` or with a `handlerUri` and its extension.
//!
//! Work that cannot be carried over exactly is not approximated. The task is kept, suspended, with the reason.

use super::{Notes, filter, name, schedule};
use crate::{
    Result,
    formats::{
        definitions::TaskDefinition,
        xml::{Element, local},
    },
    model::{
        item::Item,
        task::{Activity, BulkAction, QueryStyle, Scan, Task, Unsupported, ValidityConstraint},
    },
    script::{self, Sees},
};

/// In a task's extension, these tune or record a run and do not change what it does.
const INERT: [&str; 8] = [
    "workerThreads",
    "lastScanTimestamp",
    "iterationMethod",
    "useRepositoryDirectly",
    "objectclass",
    "tracing",
    "profilingInterval",
    "retryUnhandledErrors",
];

/// What has been read of the work so far. If it proves unsupported, this is kept with the reason.
type Work = Unsupported;

pub fn read(task: &Element, notes: &mut Notes) -> Result<TaskDefinition> {
    let mut work = Work::default();
    let schedule = schedule::read(task);
    let activity = activity(task, &mut work).and_then(|activity| {
        let narrows = |path: &str| match path.split_once('/') {
            Some(("extension", item)) => !INERT.contains(&item),
            Some(("activity", part)) => ["work/", "execution", "composition", "tailoring"]
                .iter()
                .any(|start| part.starts_with(start)),
            _ => path == "subtaskRef",
        };
        match task.left_over().into_iter().find(|(path, _)| narrows(path)) {
            Some((path, _)) => Err(format!(
                "{path} has no counterpart, and without it the task would do something else"
            )),
            None => schedule.clone().map(|_| activity),
        }
    });
    let states: Vec<_> = ["executionState", "executionStatus", "schedulingState"]
        .iter()
        .filter_map(|name| task.text_of(name))
        .collect();
    let suspended = activity.is_err()
        || states
            .iter()
            .any(|state| ["suspended", "closed"].contains(state));
    let schedule = schedule.ok().flatten();
    if !suspended && schedule.is_none() {
        notes.push(
            task.place
                .holding("its one run on import; `idtop run` starts it".into()),
        );
    }
    let activity =
        activity.unwrap_or_else(|reason| Activity::Unsupported(Unsupported { reason, ..work }));
    let description = task.text_of("description").map(str::to_owned);
    let stored = Task {
        name: name(task)?,
        description,
        activity,
        schedule,
        suspended,
        bucket_size: None,
    };
    Ok(TaskDefinition::imported(stored, task.place.clone()))
}

fn activity(task: &Element, work: &mut Work) -> Result<Activity, String> {
    let handler = task.text_of("handlerUri");
    let Some(activity) = task.child("activity") else {
        return by_handler(
            handler.ok_or("it has neither an activity nor a handlerUri")?,
            task,
            work,
        );
    };
    let kind = activity
        .child("work")
        .and_then(|work| work.children().first())
        .ok_or("its activity has no work of its own")?
        .take();
    match kind.name.as_str() {
        "focusValidityScan" => {
            let query_style = match kind.text_of("queryStyle") {
                None | Some("singleQuery") => QueryStyle::Single,
                Some("separateObjectAndAssignmentQueries") => QueryStyle::Separate,
                Some(other) => return Err(format!("there is no queryStyle {other:?}")),
            };
            let subtasks = query_style == QueryStyle::Separate
                && activity
                    .child("distribution")
                    .and_then(|section| section.child("subtasks"))
                    .is_some();
            let query = scanned(selection(kind.child("objects"), work)?, work)?;
            let constraint = kind
                .child("validityConstraint")
                .map(constraint)
                .transpose()?;
            Ok(Activity::ValidityScan(Scan {
                query,
                query_style,
                subtasks,
                constraint,
                action: None,
            }))
        }
        "shadowRefresh" => refresh(selection(kind.child("shadows"), work).map(|_| &*work)?),
        "recomputation" => {
            users(selection(kind.child("objects"), work)?).map(|()| Activity::Recompute {
                query: work.query.clone(),
            })
        }
        "reconciliation" => {
            let objects = kind
                .child("resourceObjects")
                .ok_or("it names no resource")?;
            objects.child("objectclass");
            reconcile(objects.child("resourceRef"), Some(objects))
        }
        "iterativeScripting" => {
            users(selection(kind.child("objects"), work)?)?;
            bulk(
                kind.child("scriptExecutionRequest")
                    .ok_or("it has no script")?,
                work,
            )
        }
        "nonIterativeScripting" => search(kind.child("scriptExecutionRequest"), work),
        other => Err(format!("idtop has no activity like {other}")),
    }
}

fn by_handler(uri: &str, task: &Element, work: &mut Work) -> Result<Activity, String> {
    let extension = task.child("extension");
    let item = |name| extension.and_then(|extension| extension.child(name));
    work.query = item("objectQuery")
        .map(filter::of_query)
        .transpose()?
        .flatten();
    item("searchOptions").into_iter().for_each(distinct);
    let of_type = item("objectType").map(|name| local(name.text()));
    let scan = |query_style, work: &Work| {
        Ok(Activity::ValidityScan(Scan {
            query: scanned(of_type, work)?,
            query_style,
            subtasks: query_style == QueryStyle::Separate,
            ..Scan::default()
        }))
    };
    match uri
        .trim_end_matches("/handler-3")
        .rsplit('/')
        .next()
        .unwrap_or_default()
    {
        "focus-validation-scanner" | "focus-validity-scanner" => scan(QueryStyle::Single, work),
        "partitioned-focus-validity-scanner" => scan(QueryStyle::Separate, work),
        "shadowRefresh" => refresh(work),
        "recompute" => users(of_type).map(|()| Activity::Recompute {
            query: work.query.clone(),
        }),
        "reconciliation" if work.query.is_some() => {
            Err("a reconciliation here takes the whole resource, not a query's part".into())
        }
        "reconciliation" => reconcile(task.child("objectRef"), extension),
        "scripting" => search(item("executeScript"), work),
        "iterative-scripting" => users(of_type)
            .and_then(|()| bulk(item("executeScript").ok_or("it has no script")?, work)),
        _ => Err(format!("idtop has no activity like {uri}")),
    }
}

/// Notes the query of an object set, and returns its type.
fn selection<'a>(set: Option<&'a Element>, work: &mut Work) -> Result<Option<&'a str>, String> {
    let Some(set) = set else { return Ok(None) };
    let of_type = set.text_of("type").map(local);
    work.query = match set.child("query") {
        Some(query) => filter::of_query(query)?,
        None => set
            .child("searchFilter")
            .map(filter::only_clause)
            .transpose()?,
    };
    set.each("searchOptions")
        .chain(set.each("options"))
        .for_each(distinct);
    Ok(of_type)
}

/// A query here finds each object once with or without it.
fn distinct(options: &Element) {
    options
        .each("option")
        .flat_map(|option| option.each("options"))
        .for_each(|options| _ = options.child("distinct"));
}

fn users(of_type: Option<&str>) -> Result<(), String> {
    match of_type {
        None | Some("UserType" | "FocusType" | "AssignmentHolderType") => Ok(()),
        Some(other) => Err(format!(
            "it works on {other}, and idtop does this for users alone"
        )),
    }
}

fn scanned(of_type: Option<&str>, work: &Work) -> Result<Option<String>, String> {
    match (of_type, &work.query) {
        (None | Some("FocusType"), query) => Ok(query.clone()),
        (Some(name @ ("UserType" | "RoleType" | "OrgType" | "AbstractRoleType")), query) => {
            Ok(Some(
                query
                    .iter()
                    .fold(format!(". type {name}"), |of_type, query| {
                        format!("{of_type} and ({query})")
                    }),
            ))
        }
        (Some(other), _) => Err(format!("there are no objects of {other} here")),
    }
}

fn refresh(work: &Work) -> Result<Activity, String> {
    if work.query.is_some() {
        Err("a refresh here takes all shadows, not a query's part".into())
    } else {
        Ok(Activity::ShadowRefresh)
    }
}

/// The resource stays an OID until `apply` looks it up.
fn reconcile(reference: Option<&Element>, settings: Option<&Element>) -> Result<Activity, String> {
    for (name, usual) in [("kind", "account"), ("intent", "default")] {
        if let Some(other) = settings
            .and_then(|settings| settings.text_of(name))
            .filter(|given| *given != usual)
        {
            return Err(format!(
                "it reconciles the {name} {other}, and a resource here has one kind of account"
            ));
        }
    }
    let resource = reference.and_then(|reference| {
        reference
            .attribute("oid")
            .map(str::to_owned)
            .or_else(|| filter::name_sought(reference))
    });
    reference.into_iter().for_each(Element::take_all);
    Ok(Activity::Reconcile {
        resource: resource.ok_or("it names no resource")?,
    })
}

fn constraint(section: &Element) -> Result<ValidityConstraint, String> {
    let path: Vec<&str> = section
        .text_of("item")
        .unwrap_or("activation/validTo")
        .split('/')
        .map(local)
        .collect();
    let of_assignments = section.text_of("assignment") == Some("true");
    let item = match path[..] {
        ["activation", "validTo"] => Item::ValidTo,
        ["activation", "validFrom"] => Item::ValidFrom,
        ["extension", name] if !of_assignments => Item::of_user(&format!("extension.{name}"), &[])?,
        _ => {
            return Err(format!(
                "the validity constraint's item {} has no counterpart",
                path.join("/")
            ));
        }
    };
    Ok(ValidityConstraint {
        item,
        of_assignments,
        activate_on: section.text_of("activateOn").unwrap_or("PT0S").parse()?,
    })
}

/// A search with one action, or a pipeline of the two.
fn search(request: Option<&Element>, work: &mut Work) -> Result<Activity, String> {
    let request = request.ok_or("it has no script")?;
    let pipeline = request.child("pipeline");
    let search = pipeline
        .unwrap_or(request)
        .child("search")
        .ok_or("its script does not begin with a search")?;
    users(Some(selection(Some(search), work)?.unwrap_or("any object")))?;
    bulk(pipeline.unwrap_or(search), work)
}

/// The one action below `parent`.
fn bulk(parent: &Element, work: &mut Work) -> Result<Activity, String> {
    let short = ["execute", "recompute", "enable", "disable"]
        .into_iter()
        .find_map(|name| parent.child(name));
    let action = short
        .or_else(|| parent.child("action"))
        .ok_or("it has no action that idtop knows")?;
    let parameter = |name| {
        let named = action
            .each("parameter")
            .find(|parameter| parameter.text_of("name") == Some(name));
        named
            .and_then(|parameter| parameter.child("value"))
            .ok_or(format!("its action has no {name}"))
    };
    let role =
        || parameter("role").map(|value| value.attribute("oid").unwrap_or(value.text()).to_owned());
    let action = match short.map_or_else(
        || action.text_of("type").unwrap_or_default(),
        |short| &short.name,
    ) {
        "recompute" => BulkAction::Recompute,
        "enable" => BulkAction::Enable,
        "disable" => BulkAction::Disable,
        "assign" => BulkAction::Assign {
            role: role()?,
            valid_from: None,
            valid_to: None,
        },
        "unassign" => BulkAction::Unassign { role: role()? },
        "execute-script" | "execute" => {
            let script = action
                .child("script")
                .map_or_else(|| parameter("script"), Ok)?;
            let code = work
                .script
                .insert(script.text_of("code").unwrap_or_default().to_owned());
            match script.text_of("language").map_or("Groovy", |language| {
                language.rsplit('#').next().unwrap_or(language)
            }) {
                "rhai" | "Rhai" => script::check(code, Sees::User)
                    .map(|()| BulkAction::Script(code.clone()))
                    .map_err(|error| error.to_string())?,
                other => {
                    return Err(format!(
                        "its script is {other}; write it in Rhai, as a bulk task"
                    ));
                }
            }
        }
        other => return Err(format!("idtop has no bulk action like {other:?}")),
    };
    Ok(Activity::Bulk {
        query: work
            .query
            .clone()
            .unwrap_or_else(|| filter::EVERYTHING.into()),
        action,
    })
}
