//! What a source's row says about its user. No I/O: names are resolved by the import.

use crate::{
    model::{
        activation::Status,
        dates,
        item::Item,
        mapping::{Inbound, Source, Strategy},
        object::{Kind, Object, Origin},
        resource::Feed,
        schema::{Schema, Value, ValueType},
        text::{MAX_NAME, check_name, composed, fold_case, keyword},
    },
    script::{self, Input, Row},
};

/// A user with the row's items set, and the names that are still to be resolved.
pub struct Mapped {
    pub user: Object,
    /// The name that the row asks for, if the mapping applies.
    pub name: Option<String>,
    /// For roles and for orgs, where the mapping applies: all that the feed gives.
    pub assigned: Vec<(Kind, Vec<String>)>,
}

/// `existing` is `None` for a row that makes a new user.
pub fn map(
    resource: &str,
    feed: &Feed,
    row: &Row,
    existing: Option<&Object>,
    schema: &Schema,
) -> Result<Mapped, String> {
    let origin = Origin::Feed(resource.to_owned());
    let mut mapped = Mapped {
        user: existing
            .cloned()
            .unwrap_or_else(|| Object::new(Kind::User, "")),
        name: None,
        assigned: Vec::new(),
    };
    let evaluate = |what: &dyn std::fmt::Display, inbound: &Inbound, has_value: bool| {
        let applies = existing.is_none()
            || inbound.strategy == Strategy::Set
            || (inbound.strategy == Strategy::WriteIfNull && !has_value);
        applies
            .then(|| values(&inbound.source, row).map_err(|why| format!("{what}: {why}")))
            .transpose()
    };
    for (item, inbound) in &feed.items {
        let Some(values) = evaluate(item, inbound, !mapped.user.values(item).is_empty())? else {
            continue;
        };
        match (item, values.as_slice()) {
            (Item::Name, [name]) => mapped.name = Some(check_name(name).map(|()| composed(name))?),
            (Item::Name, _) => {
                return Err(format!(
                    "name: the mapping gave {} values, not one",
                    values.len()
                ));
            }
            (Item::AdministrativeStatus, [] | [_]) => {
                let status = values
                    .first()
                    .map(|word| keyword(word))
                    .transpose()
                    .map_err(|why| format!("{item}: {why}"))?;
                set_status(&mut mapped.user, status, &origin);
            }
            _ => {
                let is_time = ValueType::Time
                    == if let Item::Extension(name) = item {
                        schema.declaration(name).value_type
                    } else {
                        item.fixed_type()
                    };
                let read = |text: String| {
                    if is_time {
                        dates::standard(&text, feed.date_order)
                    } else {
                        Ok(text)
                    }
                    .map(Value::from)
                };
                let values: Result<Vec<_>, _> = values.into_iter().map(read).collect();
                mapped.user.set(
                    item,
                    &values.map_err(|why| format!("{item}: {why}"))?,
                    schema,
                )?;
            }
        }
    }
    for (kind, inbound) in [(Kind::Role, &feed.roles), (Kind::Org, &feed.orgs)] {
        let has_some = mapped
            .user
            .assignments()
            .iter()
            .any(|held| held.origin == origin && held.kind == kind);
        match inbound {
            Some(inbound) => mapped.assigned.extend(
                evaluate(&format!("{kind}s"), inbound, has_some)?.map(|names| (kind, names)),
            ),
            None => mapped.assigned.push((kind, Vec::new())),
        }
    }
    if let Some(user) = mapped.user.user_mut() {
        user.disabled_by.remove(resource);
    }
    Ok(mapped)
}

fn values(source: &Source<String>, row: &Row) -> Result<Vec<String>, String> {
    match source {
        Source::From(column) => row.column(column).map(<[_]>::to_vec),
        Source::Value(values) => Ok(values.clone()),
        Source::Script(source) => {
            script::values(source, &Input::Row(row)).map_err(|error| error.to_string())
        }
    }
}

/// A feed may disable anybody, but it lifts only a status that it set itself.
fn set_status(user: &mut Object, status: Option<Status>, feed: &Origin) {
    let is_ours = user
        .status_origin
        .as_ref()
        .is_none_or(|origin| origin == feed);
    if is_ours || (status == Some(Status::Disabled) && user.activation.status != status) {
        user.activation.status = status;
        user.status_origin = status.map(|_| feed.clone());
    }
}

/// The wanted name, or that name with the lowest number from 2 that is free. A user keeps its number.
///
/// `taken` takes a folded name, and counts the user's `current` one as taken.
pub fn unique_name(
    wanted: &str,
    current: &str,
    taken: impl Fn(&str) -> bool,
) -> Result<String, String> {
    let stem = fold_case(wanted);
    let own = fold_case(current);
    if own == stem || !taken(&stem) {
        return Ok(wanted.to_owned());
    }
    let own_number = own
        .strip_prefix(&stem)
        .filter(|number| number.parse::<u32>().is_ok());
    let number = own_number.map(str::to_owned).or_else(|| {
        (2..u32::MAX)
            .map(|n| n.to_string())
            .find(|n| !taken(&format!("{stem}{n}")))
    });
    let name = format!("{wanted}{}", number.unwrap_or_default());
    if name.len() <= MAX_NAME {
        Ok(name)
    } else {
        Err(format!(
            "the name {wanted:?} is taken and too long to be numbered"
        ))
    }
}
