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

/// An object that was found by its name.
#[derive(Debug, Clone, Copy)]
pub struct Found {
    pub kind: Kind,
    pub oid: Oid,
}

/// The object of one of these kinds that has this name or OID. If objects of several kinds have the
/// name, the kind that is listed first wins.
pub async fn find(db: &mut Db, kinds: &[Kind], name: &str) -> Result<Oid> {
    Ok(find_with_kind(db, kinds, name).await?.oid)
}

async fn find_with_kind(db: &mut Db, kinds: &[Kind], name: &str) -> Result<Found> {
    for &kind in kinds {
        let oids = objects::oids_by_name(db, kind, &[name]).await?;
        if let Some(oid) = oids.get(&fold_case(name)) {
            return Ok(Found { kind, oid: *oid });
        }
    }

    if let Ok(oid) = name.parse::<Oid>() {
        let identities = objects::identities(db, [oid]).await?;
        if let Some(identity) = identities.get(&oid)
            && kinds.contains(&identity.kind)
        {
            return Ok(Found {
                kind: identity.kind,
                oid,
            });
        }
    }

    let mut similar_names = Vec::new();
    for &kind in kinds {
        similar_names.extend(objects::names_near(db, kind, name).await?);
    }
    let kind_names: Vec<&str> = kinds.iter().map(|kind| <&str>::from(*kind)).collect();
    Err(Error::not_found(format!(
        "there is no {} {name:?}{}",
        kind_names.join(" or "),
        suggest(name, similar_names)
    )))
}

/// The role of this name, or else the org. `org:NAME` names the org even if a role has its name.
pub async fn find_assignable(db: &mut Db, name: &str) -> Result<Found> {
    match name.strip_prefix("org:") {
        Some(org) => find_with_kind(db, &[Kind::Org], org).await,
        None => find_with_kind(db, &[Kind::Role, Kind::Org], name).await,
    }
}

/// Parses the validity of an assignment. A bare date as `to` means through the end of that day.
pub fn parse_validity(
    from: Option<&str>,
    to: Option<&str>,
    schema: &Schema,
) -> Result<Activation, String> {
    let mut activation = Activation::default();
    if let Some(from) = from {
        activation.valid_from = Some(parse_time(from, schema.zone(), DayEdge::Start)?);
    }
    if let Some(to) = to {
        activation.valid_to = Some(parse_time(to, schema.zone(), DayEdge::End)?);
    }

    // The message quotes the dates as they were typed.
    if activation.check_interval().is_err() {
        return Err(format!(
            "the start, {}, is after the end, {}",
            from.unwrap_or_default(),
            to.unwrap_or_default()
        ));
    }
    Ok(activation)
}

/// The deltas that give a role or org by hand. If it was given by hand before, that assignment gets
/// the new interval.
pub fn deltas_to_assign(user: &Object, role: Found, activation: Activation) -> Vec<Delta> {
    let Found { kind, oid: target } = role;
    let existing = user
        .assignments()
        .iter()
        .find(|assignment| assignment.target == target && assignment.origin == Origin::Manual);

    let delta = match existing.and_then(|assignment| assignment.id) {
        Some(id) => Delta::ReplaceAssignmentActivation(id, activation),
        None => Delta::AddAssignment(Assignment {
            activation,
            ..Assignment::of(kind, target, Origin::Manual)
        }),
    };
    vec![delta]
}

/// The deltas that take a role or org away, whoever gave it.
pub fn deltas_to_unassign(user: &Object, target: Oid) -> Vec<Delta> {
    user.assignments()
        .iter()
        .filter(|assignment| assignment.target == target)
        .filter_map(|assignment| assignment.id)
        .map(Delta::DeleteAssignment)
        .collect()
}
