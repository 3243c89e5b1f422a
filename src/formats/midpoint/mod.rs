//! midPoint's XML as definitions. Whatever is not carried over is reported, because nothing took it.

mod filter;
mod object;
mod schedule;
mod task;

use super::{
    Located, Place,
    definitions::{Complaints, Definitions},
    xml::{self, Element},
};
use crate::{
    Result,
    model::{
        ids::Oid,
        object::Kind,
        resource::Consistency,
        text::{check_name, composed},
        time::Period,
    },
};

/// Something in a file that has no effect here.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Omission {
    pub place: Place,
    /// As in `user sample1`.
    pub object: String,
    pub what: String,
}

/// A `consistency` section, for a resource that is defined elsewhere. What it leaves out stays as it is.
#[derive(Debug, Clone, Default)]
pub struct Tuning {
    pub name: Option<String>,
    pub oid: Option<Oid>,
    retry_period: Option<Period>,
    max_attempts: Option<i32>,
    grace_period: Option<Period>,
    retention_period: Option<Period>,
    dead_retention_period: Option<Period>,
    refresh_on_read: Option<bool>,
}

impl Tuning {
    pub fn applied_to(&self, old: &Consistency) -> Consistency {
        let new = self.clone();
        let old = old.clone();
        Consistency {
            operation_retry_period: new.retry_period.unwrap_or(old.operation_retry_period),
            operation_retry_max_attempts: new.max_attempts.or(old.operation_retry_max_attempts),
            pending_operation_grace_period: new.grace_period.or(old.pending_operation_grace_period),
            pending_operation_retention_period: new
                .retention_period
                .unwrap_or(old.pending_operation_retention_period),
            dead_shadow_retention_period: new
                .dead_retention_period
                .unwrap_or(old.dead_shadow_retention_period),
            refresh_on_read: new.refresh_on_read.unwrap_or(old.refresh_on_read),
        }
    }
}

/// What is said about one object beside its left-over elements.
type Notes = Vec<Located<String>>;

pub fn read(
    file: &str,
    text: &str,
    all: &mut Definitions,
    complaints: &mut Complaints,
) -> Result<()> {
    let root = xml::parse(file, text)?;
    let objects = if root.name == "objects" {
        root.children()
    } else {
        std::slice::from_ref(&root)
    };
    for element in objects {
        let kind = match (
            element.name.as_str(),
            element.attribute("xsi:type").map(xml::local),
        ) {
            ("object", Some(of_type)) => of_type.trim_end_matches("Type").to_lowercase(),
            (name, _) => name.to_owned(),
        };
        let mut notes = Notes::new();
        let name = element.child("name").map(poly_text).unwrap_or_default();
        let read = match kind.as_str() {
            "task" => task::read(element, &mut notes).map(|task| all.tasks.push(task)),
            "resource" => {
                tuning(element).map(|tuning| all.tunings.push(element.place.holding(tuning)))
            }
            other => match other.parse::<Kind>() {
                Ok(kind) => {
                    object::read(kind, element, &mut notes).map(|object| all.objects.push(object))
                }
                Err(_) if root.name == "objects" => {
                    element.take_all();
                    notes.push(element.place.holding("all of it".into()));
                    Ok(())
                }
                Err(_) => Err(element.place.error(format!(
                    "<{other}> is not a task, user, role, org, resource or objects"
                ))),
            },
        };
        complaints.note(read);
        notes.extend(
            element
                .left_over()
                .into_iter()
                .map(|(path, left)| left.place.holding(path)),
        );
        notes.sort_by_key(|note| note.place.line);
        let object = format!("{kind} {name}").trim_end().to_owned();
        all.omissions.extend(
            notes
                .into_iter()
                .map(|Located { value: what, place }| Omission {
                    place,
                    object: object.clone(),
                    what,
                }),
        );
    }
    Ok(())
}

/// A polystring is plain text, or has its text in `orig`.
fn poly_text(element: &Element) -> &str {
    element.child("norm");
    element.text_of("orig").unwrap_or(element.text())
}

fn name(object: &Element) -> Result<String> {
    let element = object.child("name").ok_or_else(|| {
        object
            .place
            .error(format!("the {} has no <name>", object.name))
    })?;
    let name = poly_text(element);
    check_name(name)
        .map(|()| composed(name))
        .map_err(|why| element.place.error(why))
}

fn oid(element: &Element) -> Result<Option<Oid>> {
    let parse = |text: &str| {
        text.parse().map_err(|_| {
            element
                .place
                .error(format!("{text:?} is not an OID (a UUID)"))
        })
    };
    element.attribute("oid").map(parse).transpose()
}

/// The text of the child of this name, converted.
fn optional<T, E: std::fmt::Display>(
    parent: &Element,
    name: &str,
    convert: impl FnOnce(&str) -> Result<T, E>,
) -> Result<Option<T>> {
    parent
        .child(name)
        .map(|child| {
            convert(child.text()).map_err(|why| child.place.error(format!("{name}: {why}")))
        })
        .transpose()
}

fn tuning(resource: &Element) -> Result<Tuning> {
    let named = Tuning {
        name: resource.child("name").map(|name| composed(poly_text(name))),
        oid: oid(resource)?,
        ..Tuning::default()
    };
    if named.name.is_none() && named.oid.is_none() {
        return Err(resource
            .place
            .error("the resource has neither a <name> nor an oid to find it by"));
    }
    let Some(section) = resource.child("consistency") else {
        return Ok(named);
    };
    let period = |name| {
        optional(section, name, |text| {
            text.parse::<Period>().and_then(|period| {
                if text.starts_with('-') {
                    Err("this cannot be negative".into())
                } else {
                    Ok(period)
                }
            })
        })
    };
    Ok(Tuning {
        retry_period: period("operationRetryPeriod")?,
        max_attempts: optional(section, "operationRetryMaxAttempts", str::parse::<u16>)?
            .map(Into::into),
        grace_period: period("pendingOperationGracePeriod")?,
        retention_period: period("pendingOperationRetentionPeriod")?,
        dead_retention_period: period("deadShadowRetentionPeriod")?,
        refresh_on_read: optional(section, "refreshOnRead", str::parse)?,
        ..named
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const NAMES: &[&str] = &[
        "name",
        "activity",
        "work",
        "recomputation",
        "objects",
        "query",
        "filter",
        "and",
        "not",
        "equal",
        "ref",
        "exists",
        "path",
        "value",
        "text",
        "schedule",
        "cronLikePattern",
        "interval",
        "assignment",
        "targetRef",
        "activation",
        "validTo",
        "extension",
        "inducement",
        "consistency",
        "operationRetryPeriod",
        "handlerUri",
        "executeScript",
        "search",
        "action",
        "type",
        "user",
        "task",
    ];

    fn tree() -> impl Strategy<Value = String> {
        "(é|-1|0 0/é 9 . . 8|PT1S|&#0;|&|<|[a-z/ ]){0,3}".prop_recursive(6, 40, 4, |inner| {
            let attribute = prop::sample::select(
                &[
                    "",
                    " oid='x'",
                    " id='-1'",
                    " oid='00000000-0000-0000-0000-000000000001'",
                ][..],
            );
            (
                prop::sample::select(NAMES),
                attribute,
                prop::collection::vec(inner, 0..4),
            )
                .prop_map(|(name, attribute, children)| {
                    format!("<{name}{attribute}>{}</{name}>", children.concat())
                })
        })
    }

    proptest! {
        #![proptest_config(test_support::seeding(2_000))]
        #[test]
        fn any_document_is_read_or_refused_with_a_line(top in "task|user|role|org|resource|objects", body in prop::collection::vec(tree(), 0..4), cut in 0..4_000usize) {
            let text: String = format!("<{top}><name>n</name>{}</{top}>", body.concat()).chars().take(cut).collect();
            let mut complaints = Complaints::default();
            if let Err(error) = read("f", &text, &mut Definitions::default(), &mut complaints).and(complaints.into_result()) {
                prop_assert!(error.to_string().starts_with("f:1: "), "{}", error);
            }
        }
    }
}
