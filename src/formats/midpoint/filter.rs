//! Translates midPoint's XML filters into query text.
//!
//! A filter is translated whole or not at all, because a part of one would find too much. An error
//! here is the reason for which the task is suspended.

use super::fields::read_polystring;
use crate::{
    formats::xml::{Element, local_name},
    query::quoted,
};

/// A query that finds every object.
pub const MATCH_ALL: &str = "name exists";

/// Translates the filter of a `<query>`. Returns `None` if the query finds everything.
pub fn translate_query(query: &Element) -> Result<Option<String>, String> {
    let text = translate_inner_filter(query)?;
    Ok(text.filter(|text| text != MATCH_ALL))
}

/// Translates an element that holds one condition, such as `<filter>` or `<not>`.
pub fn translate_filter(filter: &Element) -> Result<String, String> {
    match translate_children(filter)?.as_slice() {
        [] if filter.text().is_empty() => Ok(MATCH_ALL.into()),
        [condition] => Ok(condition.clone()),
        _ => Err(format!(
            "<{}> on line {} does not hold exactly one condition",
            filter.name, filter.place.line
        )),
    }
}

fn translate_inner_filter(parent: &Element) -> Result<Option<String>, String> {
    parent
        .read_child("filter")
        .map(translate_filter)
        .transpose()
}

fn translate_children(parent: &Element) -> Result<Vec<String>, String> {
    let mut conditions = Vec::new();

    for child in parent.children() {
        child.mark_read();
        if child.name != "description" {
            conditions.push(translate_condition(child)?);
        }
    }

    Ok(conditions)
}

fn translate_condition(condition: &Element) -> Result<String, String> {
    match condition.name.as_str() {
        // This one is query text already.
        "text" => Ok(condition.text().to_owned()),

        "all" => Ok(MATCH_ALL.into()),
        "none" => Ok(format!("not {MATCH_ALL}")),
        "not" => Ok(format!("not ({})", translate_filter(condition)?)),
        "and" | "or" => translate_and_or(condition),

        // A comparison with no value asks for the objects that lack the item.
        "equal" | "ref" if has_only_path(condition) => {
            Ok(format!("not {} exists", read_path(condition)?))
        }
        "equal" => translate_comparison(condition, "="),
        "greater" if read_flag(condition, "equals") => translate_comparison(condition, ">="),
        "greater" => translate_comparison(condition, ">"),
        "less" if read_flag(condition, "equals") => translate_comparison(condition, "<="),
        "less" => translate_comparison(condition, "<"),
        "greaterOrEqual" => translate_comparison(condition, ">="),
        "lessOrEqual" => translate_comparison(condition, "<="),
        "substring" => translate_substring(condition),

        "ref" => translate_ref(condition),
        "exists" => translate_exists(condition),
        "type" => translate_type(condition),
        "inOid" => Ok(format!(". inOid {}", read_values(condition)?)),
        "org" => translate_org(condition),

        _ => Err(refusal(condition, "has no counterpart")),
    }
}

fn translate_and_or(condition: &Element) -> Result<String, String> {
    let operands = translate_children(condition)?;
    if operands.is_empty() {
        return Err(refusal(condition, "is empty"));
    }

    let separator = format!(") {} (", condition.name);
    Ok(format!("({})", operands.join(&separator)))
}

fn translate_comparison(condition: &Element, operator: &str) -> Result<String, String> {
    let matching_rule = match condition.read_text("matching").map(local_name) {
        Some(rule) if rule.chars().all(char::is_alphabetic) => format!("[{rule}]"),
        _ => String::new(),
    };

    let path = read_path(condition)?;
    let values = read_values(condition)?;
    Ok(format!("{path} {operator}{matching_rule} {values}"))
}

fn translate_substring(condition: &Element) -> Result<String, String> {
    let anchor_start = read_flag(condition, "anchorStart");
    let anchor_end = read_flag(condition, "anchorEnd");

    let operator = match (anchor_start, anchor_end) {
        (true, true) => "=",
        (true, false) => "startsWith",
        (false, true) => "endsWith",
        (false, false) => "contains",
    };
    translate_comparison(condition, operator)
}

fn translate_ref(condition: &Element) -> Result<String, String> {
    let path = read_path(condition)?;

    let mut oids = Vec::new();
    for reference in condition.read_children("value") {
        let Some(oid) = read_referenced_oid(reference) else {
            return Err(refusal(condition, "needs an oid and the default relation"));
        };
        oids.push(oid);
    }

    Ok(format!("{path} = {}", format_values(condition, &oids)?))
}

fn translate_exists(condition: &Element) -> Result<String, String> {
    let inner = translate_inner_filter(condition)?;
    let path = read_path(condition)?;

    match inner {
        Some(inner) => Ok(format!("{path} matches ({inner})")),
        None => Ok(format!("{path} exists")),
    }
}

fn translate_type(condition: &Element) -> Result<String, String> {
    let type_name = local_name(condition.read_text("type").unwrap_or_default());
    let type_test = format!(". type {}", quoted(type_name));

    match translate_inner_filter(condition)? {
        Some(inner) => Ok(format!("{type_test} and ({inner})")),
        None => Ok(type_test),
    }
}

fn translate_org(condition: &Element) -> Result<String, String> {
    if read_flag(condition, "isRoot") {
        return Ok(". isRoot".into());
    }

    let Some(org) = condition.read_child("orgRef").and_then(read_referenced_oid) else {
        return Err(refusal(condition, "names no org"));
    };

    match condition.read_text("scope") {
        None | Some("SUBTREE") => Ok(format!(". inOrg {}", quoted(org))),
        Some("ONE_LEVEL") => Ok(format!(". inOrg[ONE_LEVEL] {}", quoted(org))),
        Some(other) => Err(refusal(condition, &format!("has the scope {other}"))),
    }
}

fn has_only_path(condition: &Element) -> bool {
    let mut children = condition.children().iter();
    children.all(|child| child.name == "path")
}

fn read_flag(condition: &Element, name: &str) -> bool {
    condition.read_text(name) == Some("true")
}

/// The path of a condition, without its prefixes.
fn read_path(condition: &Element) -> Result<String, String> {
    // A path may begin with declarations, as in `declare namespace x="..."; x:name`.
    let text = condition.read_text("path").unwrap_or_default();
    let path = text.rsplit(';').next().unwrap_or_default().trim();

    // The path goes into the query unquoted, so it must not hold any of the query's syntax.
    let steps: Vec<&str> = path.split('/').map(local_name).collect();
    if !steps.iter().all(|step| is_plain_step(step)) {
        return Err(refusal(condition, "has no plain path"));
    }

    Ok(steps.join("/"))
}

fn is_plain_step(step: &str) -> bool {
    let is_allowed = |c: char| c.is_alphanumeric() || "_-@.".contains(c);
    !step.is_empty() && step.chars().all(is_allowed)
}

fn read_values(condition: &Element) -> Result<String, String> {
    let elements = condition.read_children("value");
    let values: Vec<&str> = elements.map(read_polystring).collect();
    format_values(condition, &values)
}

/// One value in quotes, or several in parentheses.
fn format_values(condition: &Element, values: &[&str]) -> Result<String, String> {
    match values {
        [] => Err(refusal(condition, "has no plain value")),
        [value] => Ok(quoted(value)),
        _ => {
            let values: Vec<String> = values.iter().map(|value| quoted(value)).collect();
            Ok(format!("({})", values.join(", ")))
        }
    }
}

/// The OID in a reference, unless it asks for a special relation. idtop has no relations.
fn read_referenced_oid(reference: &Element) -> Option<&str> {
    // The OID alone identifies the object.
    reference.ignore_child("type");
    let oid = read_reference_part(reference, "oid")?;

    match read_reference_part(reference, "relation").map(local_name) {
        None | Some("default" | "any") => Some(oid),
        Some(_) => None,
    }
}

/// A reference gives its parts as attributes or as elements.
fn read_reference_part<'a>(reference: &'a Element, name: &str) -> Option<&'a str> {
    let element_text = reference.read_text(name);
    reference.attribute(name).or(element_text)
}

fn refusal(condition: &Element, problem: &str) -> String {
    format!(
        "the filter <{}> on line {} {problem}",
        condition.name, condition.place.line
    )
}
