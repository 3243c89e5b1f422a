//! `get`: streams rows as a table, CSV or JSON.

use chrono_tz::Tz;
use serde_json::Value as Json;

use super::{
    args::Get,
    output::{Output, say},
    table::{self, Table},
};
use crate::{
    Result,
    model::{account::AccountDelta, time::Time},
    ops::{Collection, ListRequest, Ops},
};

/// How many rows decide a table's column widths.
const SAMPLE: usize = 1_000;

/// The fields that a table shows. `HEADING=field` gives one another heading.
fn columns(collection: Collection) -> &'static str {
    match collection {
        Collection::Users => {
            "name GIVEN=given_name FAMILY=family_name NUMBER=employee_number STATUS=effective_status valid_to assignments"
        }
        Collection::Roles => "name STATUS=effective_status priority includes grants dangling",
        Collection::Orgs => "name STATUS=effective_status parents includes grants dangling",
        Collection::Objects => "kind name STATUS=effective_status valid_from valid_to",
        Collection::Assignments => {
            "owner id role org STATUS=effective_status valid_from valid_to origin"
        }
        Collection::Resources => "name connector availability maintenance error",
        Collection::Shadows => "resource account owner state situation fits",
        Collection::Operations => {
            "id status resource account kind TRIES=attempts NEXT=next_attempt_at delta error"
        }
        Collection::Dirty => "role resource attribute state superseded line error",
        Collection::Values => "resource attribute value state roles",
        Collection::Problems => "owner resource attribute error",
        Collection::Transitions => "at owner what",
        Collection::Tasks => {
            "name activity schedule suspended NEXT=next_run_at last_run mark reason"
        }
        Collection::Runs => {
            "id task status processed total failed rate LEFT=seconds_left STARTED=started_at nodes summary error"
        }
        Collection::Failures => "run item error",
        Collection::Holds => "run status harm object resource",
        Collection::Nodes => "name kind version STARTED=started_at lacks",
        Collection::Audit => "at actor action object detail cause",
    }
}

pub async fn get(ops: &Ops, get: Get, output: &Output) -> Result<()> {
    let request = ListRequest {
        collection: get.kind,
        name: get.name,
        query: get.query,
        scope: None,
        text: None,
        order_by: (!get.order_by.is_empty()).then(|| get.order_by.join(",")),
        all: get.all,
        limit: get.limit,
        page_size: get.page_size as usize,
    };
    if get.count {
        let count = ops.count(&request).await?;
        return output.either(&serde_json::json!({ "count": count }), &count.to_string());
    }
    if get.explain {
        return explain(ops, &request, output).await;
    }
    let mut listing = ops.list(&request).await?;
    let zone = listing.schema.zone();
    let mut fields: Vec<(String, String)> = (columns(get.kind).split(' '))
        .map(|column| column.split_once('=').unwrap_or((column, column)))
        .map(|(heading, field)| {
            (
                if get.csv {
                    field.to_owned()
                } else {
                    heading.to_uppercase()
                },
                field.to_owned(),
            )
        })
        .collect();
    let mut waiting = Vec::<Vec<String>>::new();
    let mut widths = None;
    let mut started = false;
    loop {
        let page = listing.next().await?;
        if output.json {
            let Some(page) = page else { return Ok(()) };
            output.json_lines(&page)?;
            continue;
        }
        if !std::mem::replace(&mut started, true) {
            match (
                page.as_ref().and_then(|page| page.first()?.as_object()),
                get.csv,
            ) {
                (Some(first), true) => {
                    fields = first
                        .keys()
                        .map(|field| (field.clone(), field.clone()))
                        .collect()
                }
                (None, false) => {
                    say(format!(
                        "no {} found",
                        if get.kind == Collection::Dirty {
                            "dirty states".into()
                        } else {
                            get.kind.to_string()
                        }
                    ));
                    return Ok(());
                }
                _ => {}
            }
            waiting.push(fields.iter().map(|(heading, _)| heading.clone()).collect());
        }
        let zone = (!get.csv).then_some(zone);
        waiting.extend(page.iter().flatten().map(|row| {
            fields
                .iter()
                .map(|(_, field)| cell(field, &row[field], zone))
                .collect()
        }));
        if get.csv {
            output.raw(&table::csv(&std::mem::take(&mut waiting))?)?;
        } else if widths.is_some() || page.is_none() || waiting.len() > SAMPLE {
            output.raw(
                &widths
                    .get_or_insert_with(|| Table::fitting(&waiting))
                    .lines(&waiting),
            )?;
            waiting.clear();
        }
        if page.is_none() {
            return Ok(());
        }
    }
}

async fn explain(ops: &Ops, request: &ListRequest, output: &Output) -> Result<()> {
    let explanation = ops.explain(request).await?;
    if output.json {
        return output.json_lines(&[explanation]);
    }
    output.line(&explanation.sql)?;
    for (position, value) in explanation.parameters.iter().enumerate() {
        output.line(&format!("  ${} = {value}", position + 1))?;
    }
    output.line("")?;
    explanation
        .plan
        .iter()
        .try_for_each(|line| output.line(line))
}

/// One field in words. With a zone, times are shown in it.
fn cell(field: &str, value: &Json, zone: Option<Tz>) -> String {
    let is_time =
        matches!(field, "at" | "mark") || field.ends_with("_at") || field.starts_with("valid_");
    let plain = |value: &Json| cell("", value, zone);
    let joined = |parts: Vec<String>| parts.join(", ");
    match value {
        Json::Null => String::new(),
        Json::Bool(flag) if zone.is_some() => if *flag { "yes" } else { "no" }.to_owned(),
        Json::String(text) => match (zone.filter(|_| is_time), text.parse::<Time>()) {
            (Some(zone), Ok(time)) => time.with_timezone(&zone).format("%F %T").to_string(),
            _ => text.clone(),
        },
        Json::Array(held) if field == "assignments" => {
            joined(held.iter().map(assignment).collect())
        }
        Json::Array(values) => joined(values.iter().map(plain).collect()),
        Json::Object(_) if field == "delta" => {
            serde_json::from_value::<AccountDelta>(value.clone())
                .unwrap_or_default()
                .to_string()
        }
        Json::Object(run) if field == "last_run" => {
            format!(
                "{} {}/{}",
                plain(&run["status"]),
                run["processed"],
                run["total"]
            )
        }
        Json::Object(grants) if field == "grants" => joined(grants.keys().cloned().collect()),
        Json::Object(entries) => joined(
            entries
                .iter()
                .map(|(key, value)| format!("{key}: {}", plain(value)))
                .collect(),
        ),
        other => other.to_string(),
    }
}

fn assignment(held: &Json) -> String {
    let name = held["role"]
        .as_str()
        .map(str::to_owned)
        .or(held["org"].as_str().map(|org| format!("org:{org}")))
        .unwrap_or_default();
    let note = match (
        held["dangling"] == true,
        held["effective_status"] == "disabled",
    ) {
        (true, _) => " (deleted)",
        (_, true) => " (not in force)",
        _ => "",
    };
    format!("{name}{note}")
}
