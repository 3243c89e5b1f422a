//! The ways from a user to each role: who made the assignment, and which roles include which.

use std::collections::{HashMap, HashSet, VecDeque};

use crate::model::{
    access::DrainedRole,
    activation::{Activation, Status},
    changes::interval,
    ids::Oid,
    object::{Kind, Object, Origin},
    text::shell_word,
    time::{Time, format_time},
};

/// What is in the way of something, and the command that mends it.
#[derive(Debug, Clone, Default)]
pub struct Obstacle {
    pub what: String,
    pub mend: Option<String>,
}

impl Obstacle {
    pub fn new(what: impl ToString, mend: impl ToString) -> Self {
        Self {
            what: what.to_string(),
            mend: Some(mend.to_string()).filter(|mend| !mend.is_empty()),
        }
    }
}

/// One way to one role.
pub struct Chain<'a> {
    pub role: &'a DrainedRole,
    /// As in `feed hr → role sales → role employee`.
    pub path: String,
    /// Why it gives nothing now.
    pub broken: Option<Obstacle>,
}

pub fn origin(origin: &Origin) -> String {
    match origin {
        Origin::Manual => "operator".into(),
        Origin::File => "definition file".into(),
        Origin::Feed(feed) => format!("feed {feed}"),
    }
}

/// Why an activation does not hold, as in `ended at …`.
pub fn lapse(activation: &Activation, now: Time) -> Option<String> {
    match (
        activation.status,
        activation.valid_from,
        activation.valid_to,
    ) {
        _ if activation.holds_at(now) => None,
        (Some(Status::Disabled), ..) => Some("is disabled".into()),
        (_, Some(from), _) if now < from => Some(format!("starts at {}", format_time(from))),
        (.., to) => to.map(|to| format!("ended at {}", format_time(to))),
    }
}

/// For each assignment, the shortest way to each role that it reaches; one in force before one that is not.
pub fn of<'a>(user: &Object, roles: &'a HashMap<Oid, DrainedRole>, now: Time) -> Vec<Chain<'a>> {
    let mut chains = Vec::new();
    for held in user.assignments() {
        let Some(first) = roles.get(&held.target) else {
            continue;
        };
        let broken = lapse(&held.activation, now).map(|why| {
            let name = format!(
                "{}{}",
                if held.kind == Kind::Org { "org:" } else { "" },
                first.object.name
            );
            let mend = format!(
                "idtop assign {} {}",
                shell_word(&user.name),
                shell_word(&name)
            );
            Obstacle::new(
                format!("the assignment of {} {why}", first.object.name),
                mend,
            )
        });
        let start = format!(
            "{} → {}{}",
            origin(&held.origin),
            first.object.label(),
            interval(&held.activation)
        );
        let mut queue = VecDeque::from([(first, start, broken)]);
        let mut seen = HashSet::new();
        while let Some((role, path, broken)) = queue.pop_front() {
            let object = &role.object;
            let own = lapse(&object.activation, now).map(|why| {
                Obstacle::new(
                    format!("the {} {why}", object.label()),
                    "change its definition, then: idtop apply FILE",
                )
            });
            let broken = broken.or(own);
            if seen.contains(&(object.oid, true)) || !seen.insert((object.oid, broken.is_none())) {
                continue;
            }
            for next in object
                .role()
                .into_iter()
                .flat_map(|body| &body.includes)
                .filter_map(|oid| roles.get(oid))
            {
                queue.push_back((
                    next,
                    format!("{path} → {}", next.object.label()),
                    broken.clone(),
                ));
            }
            chains.push(Chain { role, path, broken });
        }
    }
    chains
}
