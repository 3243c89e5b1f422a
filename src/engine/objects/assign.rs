//! Assigning and unassigning by name, for commands, bulk actions and scripts alike.

use crate::{
    Error, Result,
    model::{
        activation::Activation,
        delta::Delta,
        ids::Oid,
        object::{Assignment, Kind, Object, Origin},
        schema::Schema,
        text::{fold_case, suggest},
        time::{DayEdge, parse_time},
    },
    repo::{Db, objects},
};

/// The object of one of these kinds that has this name or OID. The first kind wins.
pub async fn find(db: &mut Db, kinds: &[Kind], name: &str) -> Result<(Kind, Oid)> {
    for &kind in kinds {
        if let Some(oid) = objects::named(db, kind, &[name])
            .await?
            .get(&fold_case(name))
        {
            return Ok((kind, *oid));
        }
    }
    if let Ok(oid) = name.parse::<Oid>()
        && let Some(identity) = objects::identities(db, [oid])
            .await?
            .get(&oid)
            .filter(|identity| kinds.contains(&identity.kind))
    {
        return Ok((identity.kind, oid));
    }
    let mut near = Vec::new();
    for &kind in kinds {
        near.extend(objects::names_near(db, kind, name).await?);
    }
    let kinds: Vec<&str> = kinds.iter().map(|kind| <&str>::from(*kind)).collect();
    Err(Error::not_found(format!(
        "there is no {} {name:?}{}",
        kinds.join(" or "),
        suggest(name, near)
    )))
}

/// The role or else the org of this name. `org:NAME` names the org where a role has the same name.
pub async fn find_assignable(db: &mut Db, name: &str) -> Result<(Kind, Oid)> {
    match name.strip_prefix("org:") {
        Some(org) => find(db, &[Kind::Org], org).await,
        None => find(db, &[Kind::Role, Kind::Org], name).await,
    }
}

pub fn interval(
    from: Option<&str>,
    to: Option<&str>,
    schema: &Schema,
) -> Result<Activation, String> {
    let time = |text: Option<&str>, edge| {
        text.map(|text| parse_time(text, schema.zone(), edge))
            .transpose()
    };
    let activation = Activation {
        status: None,
        valid_from: time(from, DayEdge::Start)?,
        valid_to: time(to, DayEdge::End)?,
    };
    let backwards = |_| {
        format!(
            "the start, {}, is after the end, {}",
            from.unwrap_or_default(),
            to.unwrap_or_default()
        )
    };
    activation.check().map(|()| activation).map_err(backwards)
}

/// Gives the role by hand. If it was given by hand before, that assignment gets the new interval.
pub fn assigning(user: &Object, (kind, target): (Kind, Oid), activation: Activation) -> Vec<Delta> {
    let earlier = user
        .assignments()
        .iter()
        .find(|held| held.target == target && held.origin == Origin::Manual);
    vec![match earlier.and_then(|held| held.id) {
        Some(id) => Delta::ReplaceAssignmentActivation(id, activation),
        None => Delta::AddAssignment(Assignment {
            activation,
            ..Assignment::of(kind, target, Origin::Manual)
        }),
    }]
}

/// Takes the role away, whoever gave it.
pub fn unassigning(user: &Object, target: Oid) -> Vec<Delta> {
    user.assignments()
        .iter()
        .filter(|held| held.target == target)
        .filter_map(|held| held.id)
        .map(Delta::DeleteAssignment)
        .collect()
}
