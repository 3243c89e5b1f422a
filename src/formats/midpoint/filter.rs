//! midPoint's XML filters as query text. A filter is translated whole or not at all: half of one finds too much.

use crate::{
    formats::xml::{Element, local},
    query::quoted,
};

pub const EVERYTHING: &str = "name exists";

/// The filter of a `<query>`, if it has one that leaves anything out.
pub fn of_query(query: &Element) -> Result<Option<String>, String> {
    Ok(query
        .child("filter")
        .map(only_clause)
        .transpose()?
        .filter(|text| text != EVERYTHING))
}

/// The name in a reference whose filter is `name = …`.
pub fn name_sought(reference: &Element) -> Option<String> {
    if let Some(name) = reference.child("targetName") {
        return Some(super::poly_text(name).to_owned());
    }
    let equal = reference.child("filter")?.child("equal")?;
    equal
        .text_of("value")
        .filter(|_| equal.text_of("path").map(local) == Some("name"))
        .map(str::to_owned)
}

fn clauses(parent: &Element) -> Result<Vec<String>, String> {
    parent
        .children()
        .iter()
        .filter(|child| child.take().name != "description")
        .map(clause)
        .collect()
}

pub fn only_clause(filter: &Element) -> Result<String, String> {
    match clauses(filter)?.as_slice() {
        [] if filter.text().is_empty() => Ok(EVERYTHING.into()),
        [only] => Ok(only.clone()),
        _ => Err(format!(
            "<{}> on line {} does not hold exactly one condition",
            filter.name, filter.place.line
        )),
    }
}

fn clause(element: &Element) -> Result<String, String> {
    let wrong = |what: &str| {
        format!(
            "the filter <{}> on line {} {what}",
            element.name, element.place.line
        )
    };
    let path = || {
        let steps: Vec<&str> = element
            .text_of("path")
            .unwrap_or_default()
            .rsplit(';')
            .next()
            .unwrap_or_default()
            .trim()
            .split('/')
            .map(local)
            .collect();
        let is_step = |step: &&str| {
            !step.is_empty()
                && step
                    .chars()
                    .all(|c| c.is_alphanumeric() || "_-@.".contains(c))
        };
        if steps.iter().all(is_step) {
            Ok(steps.join("/"))
        } else {
            Err(wrong("has no plain path"))
        }
    };
    let list = |values: Vec<&str>| match values
        .iter()
        .map(|value| quoted(value))
        .collect::<Vec<_>>()
        .as_slice()
    {
        [] => Err(wrong("has no plain value")),
        [one] => Ok(one.clone()),
        several => Ok(format!("({})", several.join(", "))),
    };
    let values = || list(element.each("value").map(super::poly_text).collect());
    let compared = |operator: &str| {
        let rule = element
            .text_of("matching")
            .map(local)
            .filter(|rule| rule.chars().all(char::is_alphabetic));
        Ok(format!(
            "{} {operator}{} {}",
            path()?,
            rule.map(|rule| format!("[{rule}]")).unwrap_or_default(),
            values()?
        ))
    };
    let inner = || element.child("filter").map(only_clause).transpose();
    let flag = |name| element.text_of(name) == Some("true");
    match element.name.as_str() {
        "text" => Ok(element.text().to_owned()),
        "all" => Ok(EVERYTHING.into()),
        "none" => Ok(format!("not {EVERYTHING}")),
        "not" => Ok(format!("not ({})", only_clause(element)?)),
        joint @ ("and" | "or") => match clauses(element)? {
            none if none.is_empty() => Err(wrong("is empty")),
            parts => Ok(format!("({})", parts.join(&format!(") {joint} (")))),
        },
        "equal" | "ref" if element.children().iter().all(|child| child.name == "path") => {
            Ok(format!("not {} exists", path()?))
        }
        "equal" => compared("="),
        "greater" => compared(if flag("equals") { ">=" } else { ">" }),
        "less" => compared(if flag("equals") { "<=" } else { "<" }),
        "greaterOrEqual" => compared(">="),
        "lessOrEqual" => compared("<="),
        "substring" => compared(match (flag("anchorStart"), flag("anchorEnd")) {
            (true, true) => "=",
            (true, false) => "startsWith",
            (false, true) => "endsWith",
            (false, false) => "contains",
        }),
        "ref" => {
            let oids = element.each("value").map(|value| {
                referred(value).ok_or_else(|| wrong("needs an oid and the default relation"))
            });
            Ok(format!(
                "{} = {}",
                path()?,
                list(oids.collect::<Result<_, _>>()?)?
            ))
        }
        "exists" => Ok(inner()?.map_or(format!("{} exists", path()?), |inner| {
            format!("{} matches ({inner})", path().unwrap_or_default())
        })),
        "type" => {
            let of_type = format!(
                ". type {}",
                quoted(local(element.text_of("type").unwrap_or_default()))
            );
            Ok(inner()?.map_or(of_type.clone(), |inner| format!("{of_type} and ({inner})")))
        }
        "inOid" => Ok(format!(". inOid {}", values()?)),
        "org" if flag("isRoot") => Ok(". isRoot".into()),
        "org" => {
            let org = element
                .child("orgRef")
                .and_then(referred)
                .ok_or_else(|| wrong("names no org"))?;
            match element.text_of("scope") {
                None | Some("SUBTREE") => Ok(format!(". inOrg {}", quoted(org))),
                Some("ONE_LEVEL") => Ok(format!(". inOrg[ONE_LEVEL] {}", quoted(org))),
                Some(other) => Err(wrong(&format!("has the scope {other}"))),
            }
        }
        _ => Err(wrong("has no counterpart")),
    }
}

/// A reference gives its parts as attributes or as elements.
fn referred(reference: &Element) -> Option<&str> {
    let part = |name| reference.attribute(name).or(reference.text_of(name));
    part("type");
    part("oid").filter(|_| {
        part("relation").is_none_or(|relation| ["default", "any"].contains(&local(relation)))
    })
}
