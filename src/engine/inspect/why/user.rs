//! The findings about the user's own object: whether it is enabled, and what it is assigned.

use super::{
    chains::{Chain, describe_origin, why_not_in_force},
    finding::{Finding, FindingState, Obstacle, Topic},
};
use crate::{
    engine::recompute::UserPreview,
    model::{
        object::{Assignment, Object},
        text::shell_word,
        time::Time,
    },
    query::quoted,
};

pub fn finding(user: &Object, disabled: Option<Obstacle>) -> Finding {
    let state = match disabled {
        Some(_) => FindingState::Inactive,
        None => FindingState::Present,
    };
    Finding::new(Topic::User, &user.name, state).with_obstacle(disabled)
}

/// Returns `None` if the user is enabled.
pub fn why_disabled(user: &Object, now: Time) -> Option<Obstacle> {
    if let Some(body) = user.user()
        && let Some(feed) = body.disabled_by.first()
    {
        return Some(Obstacle::new(
            format!("the user is disabled: the feed {feed} no longer lists it"),
            format!(
                "put the row back, then: idtop reconcile {}",
                shell_word(feed)
            ),
        ));
    }

    let why = why_not_in_force(&user.activation, now)?;
    let description = if let Some(origin) = &user.status_origin {
        format!("the user {why} ({})", describe_origin(origin))
    } else if user.activation.status.is_some() {
        format!("the user {why} (by an operator or a task; the audit says which)")
    } else {
        format!("the user's validity {why}")
    };

    let query = format!("name = {}", quoted(&user.name));
    let remedy = format!("idtop bulk --enable -q {}", shell_word(&query));
    Some(Obstacle::new(description, remedy))
}

/// A finding for each chain, and then for each assignment whose role or org has been deleted.
pub fn assignment_findings(preview: &UserPreview, chains: &[Chain<'_>]) -> Vec<Finding> {
    let mut findings: Vec<Finding> = chains.iter().map(chain_finding).collect();

    for assignment in preview.user.assignments() {
        if !preview.roles.contains_key(&assignment.target) {
            findings.push(dangling_finding(&preview.user, assignment));
        }
    }
    findings
}

fn chain_finding(chain: &Chain<'_>) -> Finding {
    let state = if chain.is_in_force() {
        FindingState::Present
    } else {
        FindingState::Inactive
    };

    Finding::new(Topic::Assignment, &chain.role.object.name, state)
        .with_chains(vec![chain.path.clone()])
        .with_obstacle(chain.obstacle.clone())
}

fn dangling_finding(user: &Object, assignment: &Assignment) -> Finding {
    let oid = assignment.target.to_string();
    let obstacle = Obstacle::new(
        format!("the {} has been deleted", assignment.kind),
        format!("idtop unassign {} {oid}", shell_word(&user.name)),
    );

    Finding::new(Topic::Assignment, &oid, FindingState::Inactive)
        .with_chains(vec![describe_origin(&assignment.origin)])
        .with_obstacle(Some(obstacle))
}
