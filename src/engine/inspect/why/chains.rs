//! The ways from a user to each role: who made the assignment, and which roles include which.

use std::collections::{HashMap, HashSet, VecDeque};

use super::finding::Obstacle;
use crate::model::{
    access::EvaluatedRole,
    activation::{Activation, Status},
    changes::describe_activation,
    ids::Oid,
    object::{Assignment, Kind, Object, Origin},
    text::shell_word,
    time::{Time, format_time},
};

/// One way to one role.
pub struct Chain<'a> {
    pub role: &'a EvaluatedRole,
    /// As in `feed hr → role sales → role employee`.
    pub path: String,
    /// Why the chain gives nothing now. Of several reasons, it is the one nearest to the user.
    pub obstacle: Option<Obstacle>,
}

impl<'a> Chain<'a> {
    /// The chain to a role that is assigned directly.
    fn assigned(
        user: &Object,
        assignment: &Assignment,
        role: &'a EvaluatedRole,
        now: Time,
    ) -> Self {
        let path = format!(
            "{} → {}{}",
            describe_origin(&assignment.origin),
            role.object.label(),
            describe_activation(&assignment.activation)
        );
        let obstacle = assignment_obstacle(user, assignment, &role.object, now)
            .or_else(|| role_obstacle(&role.object, now));

        Self {
            role,
            path,
            obstacle,
        }
    }

    /// This chain, continued to a role that its own role includes.
    fn continued_to(&self, role: &'a EvaluatedRole, now: Time) -> Self {
        let path = format!("{} → {}", self.path, role.object.label());
        let obstacle = self
            .obstacle
            .clone()
            .or_else(|| role_obstacle(&role.object, now));

        Self {
            role,
            path,
            obstacle,
        }
    }

    pub fn is_in_force(&self) -> bool {
        self.obstacle.is_none()
    }

    pub fn grants_account_on(&self, resource: &str) -> bool {
        let body = self.role.object.role();
        body.is_some_and(|body| body.grants.contains_key(resource))
    }
}

/// For each assignment, the shortest chain to each role that it reaches. If that chain is not in
/// force and a longer one is, both are listed.
pub fn of<'a>(user: &Object, roles: &'a HashMap<Oid, EvaluatedRole>, now: Time) -> Vec<Chain<'a>> {
    let mut chains = Vec::new();
    for assignment in user.assignments() {
        if let Some(role) = roles.get(&assignment.target) {
            let first = Chain::assigned(user, assignment, role, now);
            chains.extend(follow_includes(first, roles, now));
        }
    }
    chains
}

/// Searches breadth first, so that shorter chains are found before longer ones.
fn follow_includes<'a>(
    first: Chain<'a>,
    roles: &'a HashMap<Oid, EvaluatedRole>,
    now: Time,
) -> Vec<Chain<'a>> {
    let mut chains = Vec::new();
    let mut reached = HashSet::new();
    let mut reached_in_force = HashSet::new();
    let mut queue = VecDeque::from([first]);

    while let Some(chain) = queue.pop_front() {
        let role = &chain.role.object;
        let is_first = reached.insert(role.oid);
        let is_first_in_force = chain.is_in_force() && reached_in_force.insert(role.oid);
        if !is_first && !is_first_in_force {
            continue;
        }

        if let Some(body) = role.role() {
            for included in body.includes.iter().filter_map(|oid| roles.get(oid)) {
                queue.push_back(chain.continued_to(included, now));
            }
        }
        chains.push(chain);
    }
    chains
}

fn assignment_obstacle(
    user: &Object,
    assignment: &Assignment,
    role: &Object,
    now: Time,
) -> Option<Obstacle> {
    let why = why_not_in_force(&assignment.activation, now)?;
    let argument = match assignment.kind {
        Kind::Org => format!("org:{}", role.name),
        Kind::User | Kind::Role => role.name.clone(),
    };

    Some(Obstacle::new(
        format!("the assignment of {} {why}", role.name),
        format!(
            "idtop assign {} {}",
            shell_word(&user.name),
            shell_word(&argument)
        ),
    ))
}

fn role_obstacle(role: &Object, now: Time) -> Option<Obstacle> {
    let why = why_not_in_force(&role.activation, now)?;

    Some(Obstacle::new(
        format!("the {} {why}", role.label()),
        "change its definition, then: idtop apply FILE",
    ))
}

pub fn describe_origin(origin: &Origin) -> String {
    match origin {
        Origin::Manual => "operator".into(),
        Origin::File => "definition file".into(),
        Origin::Feed(feed) => format!("feed {feed}"),
    }
}

/// Why an activation does not hold, as in `ended at …`. Returns `None` if it holds.
pub fn why_not_in_force(activation: &Activation, now: Time) -> Option<String> {
    if activation.holds_at(now) {
        return None;
    }
    if activation.status == Some(Status::Disabled) {
        return Some("is disabled".into());
    }
    if let Some(start) = activation.valid_from
        && now < start
    {
        return Some(format!("starts at {}", format_time(start)));
    }

    let end = activation.valid_to?;
    Some(format!("ended at {}", format_time(end)))
}
