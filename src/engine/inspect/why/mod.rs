//! Explains one user's access: where each account and value comes from, and what is in the way of the rest.
//!
//! What is wanted comes from the recompute's own planner. What is there comes from the shadows.

mod chains;

use chains::{Chain, Obstacle, lapse};
use serde::Serialize;

use crate::{
    Error, Result,
    engine::recompute::{self, ProjectionPreview, Seen},
    model::{
        account::{AttributeChange, without},
        ids::Oid,
        keywords,
        mapping::{Source, Strategy},
        merge::Wanted,
        object::Object,
        operation::{Operation, OperationKind, OperationStatus},
        plan::DesiredProjection,
        resource::Target,
        text::shell_word,
        time::{Time, format_time},
    },
    query::{Collection, Filter, quoted},
    repo::{
        Db, nodes, requests, resources,
        rows::{HoldRow, OperationRow},
        runs,
        search::Search,
    },
};

keywords! {
    pub enum Topic {
        User,
        Hold,
        Assignment,
        Account,
        Value,
    }
}

keywords! {
    pub enum Standing {
        /// It is wanted, and there.
        Present,
        /// It is wanted, and not there.
        Missing,
        /// It is there, and should be gone.
        Lingering,
        /// It is not there and not wanted now, for the reason given.
        Inactive,
        /// It is there, and not idtop's to remove.
        Foreign,
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Finding {
    pub topic: Topic,
    pub resource: Option<String>,
    pub attribute: Option<String>,
    /// The user, role, account or value.
    pub name: String,
    pub state: Standing,
    /// Each way by which it is given.
    pub chains: Vec<String>,
    pub obstacle: Option<String>,
    pub mend: Option<String>,
}

impl Finding {
    fn new(
        topic: Topic,
        name: &str,
        state: Standing,
        chains: Vec<String>,
        obstacle: Option<Obstacle>,
    ) -> Self {
        let (obstacle, mend) = obstacle.map_or((None, None), |obstacle| {
            (Some(obstacle.what), obstacle.mend)
        });
        Self {
            topic,
            resource: None,
            attribute: None,
            name: name.to_owned(),
            state,
            chains,
            obstacle,
            mend,
        }
    }

    pub fn is_trouble(&self) -> bool {
        matches!(self.state, Standing::Missing | Standing::Lingering)
    }
}

pub async fn explain(db: &mut Db, oid: Oid, now: Time) -> Result<Vec<Finding>> {
    let seen = recompute::look_at(db, oid, now)
        .await?
        .ok_or_else(|| Error::not_found("the user has just been deleted"))?;
    let user = &*seen.user;
    let chains = chains::of(&seen.user, &seen.roles, now);
    let disabled = why_disabled(user, now);
    let state = if disabled.is_some() {
        Standing::Inactive
    } else {
        Standing::Present
    };
    let mut findings = vec![Finding::new(
        Topic::User,
        &user.name,
        state,
        Vec::new(),
        disabled.clone(),
    )];
    let holds: Vec<HoldRow> = Search::new(
        Collection::Holds,
        Filter::is("status", "held").and(harming(user, &seen)),
        now,
    )
    .first(db, 10)
    .await?;
    findings.extend(holds.iter().map(held));
    findings.dedup();
    for runs::ImportProblem {
        resource: feed,
        run,
        row_error,
    } in runs::import_problems_of(db, oid).await?
    {
        let obstacle = match row_error {
            Some(error) => Obstacle::new(
                format!("its row failed in run {run}, so it is as it was before: {error}"),
                format!(
                    "mend the row or the mapping, then: idtop reconcile {}",
                    shell_word(&feed)
                ),
            ),
            None if holds.iter().any(|hold| hold.run == run) => continue,
            None => Obstacle::new(
                format!("the brake holds run {run}, and with it any change to the user's row"),
                format!("idtop approve {run}, or: idtop reject {run}"),
            ),
        };
        findings.push(Finding::new(
            Topic::Hold,
            &format!("import of {feed}"),
            Standing::Missing,
            Vec::new(),
            Some(obstacle),
        ));
    }
    findings.extend(assignments(user, &chains, &seen));

    let queue = Queue {
        has_engine: !nodes::standing(db).await?.is_empty(),
        awaits_recompute: !requests::pending_among(db, &[oid], now).await?.is_empty(),
        in_maintenance: resources::in_maintenance(db).await?,
    };
    for (resource, target) in seen
        .resources
        .iter()
        .filter_map(|(name, each)| Some((name, each.target()?)))
    {
        let outlook = seen
            .accounts
            .iter()
            .find(|account| account.shadow.resource == *resource);
        let open = outlook.and_then(|outlook| seen.open.get(&outlook.shadow.id));
        let row = match open.and_then(|op| op.id) {
            Some(id) => Search::new(Collection::Operations, Filter::is("id", id.0), now)
                .first(db, 1)
                .await?
                .pop(),
            None => None,
        };
        let grants = |chain: &&Chain<'_>| {
            chain
                .role
                .object
                .role()
                .is_some_and(|body| body.grants.contains_key(resource))
        };
        let account = Account {
            seen: &seen,
            resource,
            target,
            chains: chains.iter().filter(grants).collect(),
            disabled: disabled.as_ref(),
            delay: queue.delay(user, open.zip(row.as_ref())),
        };
        findings.extend(
            account
                .findings(outlook)
                .into_iter()
                .map(|finding| Finding {
                    resource: Some(resource.clone()),
                    ..finding
                }),
        );
    }
    Ok(findings)
}

fn harming(user: &Object, seen: &Seen) -> Filter {
    let accounts = seen
        .accounts
        .iter()
        .map(|each| format!("account {}/{}", each.shadow.resource, each.shadow.name));
    Filter::Or(
        accounts
            .chain([user.oid.to_string()])
            .map(|victim| Filter::is("victim", victim))
            .collect(),
    )
}

/// Whatever a held run would take away lingers meanwhile.
fn held(
    HoldRow {
        run, object, harm, ..
    }: &HoldRow,
) -> Finding {
    let obstacle = Obstacle::new(
        format!(
            "the brake holds run {run}, which would {} the {object}",
            harm.words()
        ),
        format!("idtop approve {run}, or: idtop reject {run}"),
    );
    Finding::new(
        Topic::Hold,
        object,
        Standing::Lingering,
        Vec::new(),
        Some(obstacle),
    )
}

fn why_disabled(user: &Object, now: Time) -> Option<Obstacle> {
    if let Some(feed) = user.user().and_then(|body| body.disabled_by.first()) {
        let mend = format!(
            "put the row back, then: idtop reconcile {}",
            shell_word(feed)
        );
        return Some(Obstacle::new(
            format!("the user is disabled: the feed {feed} no longer lists it"),
            mend,
        ));
    }
    let what = match (lapse(&user.activation, now)?, &user.status_origin) {
        (why, Some(origin)) => format!("the user {why} ({})", chains::origin(origin)),
        (why, None) if user.activation.status.is_some() => {
            format!("the user {why} (by an operator or a task; the audit says which)")
        }
        (why, None) => format!("the user's validity {why}"),
    };
    Some(Obstacle::new(
        what,
        format!(
            "idtop bulk --enable -q {}",
            shell_word(&format!("name = {}", quoted(&user.name)))
        ),
    ))
}

fn assignments(user: &Object, chains: &[Chain<'_>], seen: &Seen) -> Vec<Finding> {
    let reached = chains.iter().map(|chain| {
        let state = if chain.broken.is_some() {
            Standing::Inactive
        } else {
            Standing::Present
        };
        Finding::new(
            Topic::Assignment,
            &chain.role.object.name,
            state,
            vec![chain.path.clone()],
            chain.broken.clone(),
        )
    });
    let dangling = user
        .assignments()
        .iter()
        .filter(|held| !seen.roles.contains_key(&held.target))
        .map(|held| {
            let mend = format!("idtop unassign {} {}", shell_word(&user.name), held.target);
            let obstacle = Obstacle::new(format!("the {} has been deleted", held.kind), mend);
            Finding::new(
                Topic::Assignment,
                &held.target.to_string(),
                Standing::Inactive,
                vec![chains::origin(&held.origin)],
                Some(obstacle),
            )
        });
    reached.chain(dangling).collect()
}

/// What decides how soon work is done.
struct Queue {
    has_engine: bool,
    awaits_recompute: bool,
    in_maintenance: Vec<String>,
}

impl Queue {
    /// Why a change that is wanted of an account has not landed.
    fn delay(&self, user: &Object, open: Option<(&Operation, &OperationRow)>) -> Obstacle {
        let waits = |what: String| match self.has_engine {
            true => Obstacle::new(what, ""),
            false => Obstacle::new(
                format!("{what}, and no engine is running"),
                "idtop serve --until-idle",
            ),
        };
        let Some((
            op,
            OperationRow {
                id,
                status,
                error,
                waits_for,
                next_attempt_at,
                ..
            },
        )) = open
        else {
            return match self.awaits_recompute {
                true => waits("the user waits for a recompute".into()),
                false => Obstacle::new(
                    "no operation is open for it: one was cancelled, or the account has drifted",
                    format!("idtop repair {}", shell_word(&user.name)),
                ),
            };
        };
        let error = error.as_deref().unwrap_or_default();
        match status {
            OperationStatus::Failed => Obstacle::new(
                format!("operation {id} failed: {error}"),
                format!("idtop retry {id}"),
            ),
            OperationStatus::Held if waits_for.is_some() => {
                Obstacle::new(format!("operation {id} is held: {error}"), "")
            }
            OperationStatus::Held => Obstacle::new(
                format!("operation {id} waits for a person"),
                format!("idtop complete {id}"),
            ),
            _ if self.in_maintenance.contains(&op.resource) => Obstacle::new(
                format!("operation {id} waits: {} is in maintenance", op.resource),
                format!("idtop maintenance {} off", shell_word(&op.resource)),
            ),
            OperationStatus::Postponed => {
                let until = next_attempt_at
                    .map(|at| format!(" until {}", format_time(at)))
                    .unwrap_or_default();
                Obstacle::new(
                    format!("operation {id} is postponed{until}: {error}"),
                    format!("idtop retry {id}"),
                )
            }
            _ => waits(format!("operation {id} is {status}")),
        }
    }
}

/// The user on one target.
struct Account<'a> {
    seen: &'a Seen,
    resource: &'a str,
    target: &'a Target,
    /// To the roles that grant an account there.
    chains: Vec<&'a Chain<'a>>,
    disabled: Option<&'a Obstacle>,
    delay: Obstacle,
}

impl Account<'_> {
    fn findings(&self, outlook: Option<&ProjectionPreview>) -> Vec<Finding> {
        let (given, lapsed) = self.ways(|_| true);
        let finding = |name, state, obstacle| {
            Finding::new(Topic::Account, name, state, given.clone(), obstacle)
        };
        let Some(ProjectionPreview { shadow, wish, need }) =
            outlook.filter(|outlook| outlook.shadow.account.is_some() || outlook.need.is_some())
        else {
            return match (self.disabled, self.problem(None)) {
                _ if self.chains.is_empty() => Vec::new(),
                _ if given.is_empty() => vec![finding("", Standing::Inactive, lapsed)],
                (Some(disabled), _) => {
                    vec![finding("", Standing::Inactive, Some(disabled.clone()))]
                }
                (None, problem) => vec![finding("", Standing::Missing, problem)],
            };
        };
        let name = shadow.name.as_str();
        let delay = Some(self.delay.clone());
        let (DesiredProjection::Present(_, wanted) | DesiredProjection::IfPresent(wanted)) = wish
        else {
            return vec![finding(name, Standing::Lingering, delay)];
        };
        let mut findings = vec![match (&shadow.account, shadow.unassigned_at) {
            (None, _)
                if need
                    .as_ref()
                    .is_some_and(|need| need.kind == OperationKind::Add) =>
            {
                finding(name, Standing::Missing, delay)
            }
            (None, _) => return vec![finding(name, Standing::Lingering, delay)],
            (_, Some(since)) => {
                let end = self
                    .target
                    .delete_after
                    .as_ref()
                    .map(|period| format!(" until {}", format_time(period.after(since))));
                let kept = format!(
                    "no role grants it since {}; the resource keeps it disabled{}",
                    format_time(since),
                    end.unwrap_or_default()
                );
                Finding {
                    chains: vec![kept],
                    ..finding(name, Standing::Present, None)
                }
            }
            _ if given.is_empty() => Finding {
                chains: vec!["found on the target and linked; no role grants it".into()],
                ..finding(name, Standing::Present, None)
            },
            _ => finding(name, Standing::Present, None),
        }];
        for attribute in self.target.attributes.keys() {
            let present = shadow
                .account
                .as_ref()
                .map_or(&[][..], |account| account.values(attribute));
            let change = need.as_ref().and_then(|need| need.delta.0.get(attribute));
            let values = self.values(attribute, wanted.get(attribute), present, change);
            findings.extend(values.into_iter().map(|finding| Finding {
                attribute: Some(attribute.clone()),
                ..finding
            }));
        }
        findings
    }

    fn values(
        &self,
        attribute: &str,
        wanted: Option<&Wanted>,
        present: &[String],
        change: Option<&AttributeChange>,
    ) -> Vec<Finding> {
        let matching = self.target.matching(attribute);
        let holds = |values: &[String], value: &String| {
            without(std::slice::from_ref(value), values, matching).is_empty()
        };
        let key = (self.resource.to_owned(), attribute.to_owned());
        let contributed = |chain: &Chain<'_>| {
            chain
                .role
                .contributions
                .get(&key)
                .map_or(Vec::new(), |each| each.values.clone())
        };
        let (coming, going) = match change {
            Some(AttributeChange::Replace { replace }) => {
                (replace.clone(), without(present, replace, matching))
            }
            Some(AttributeChange::Edit { add, delete }) => (add.clone(), delete.clone()),
            None => Default::default(),
        };
        let wished = wanted.map_or(&[][..], |wanted| &wanted.values);
        let offered: Vec<String> = self
            .chains
            .iter()
            .flat_map(|chain| contributed(chain))
            .collect();
        let finding = |value: &String| {
            let (mut given, lapsed) = self.ways(|chain| holds(&contributed(chain), value));
            if given.is_empty() && holds(wished, value) {
                given = self.mapping(attribute, wanted);
            }
            let (state, obstacle) = match (holds(present, value), holds(wished, value)) {
                (true, false) if holds(&going, value) => {
                    let why = lapsed
                        .as_ref()
                        .or(self.disabled)
                        .map_or("nothing gives it any more", |why| &why.what);
                    given = vec![why.to_owned()];
                    (Standing::Lingering, Some(self.delay.clone()))
                }
                (true, false) if wanted.is_none() => (Standing::Foreign, None),
                (true, false) if wanted.is_some_and(|wanted| wanted.strategy.yields()) => {
                    given = vec!["written once and left alone since".into()];
                    (Standing::Present, None)
                }
                (true, false) => (Standing::Foreign, None),
                (true, true) => (Standing::Present, None),
                (false, true) if holds(&coming, value) => {
                    (Standing::Missing, Some(self.delay.clone()))
                }
                (false, true) if wanted.is_some_and(|wanted| wanted.hold_grants) => {
                    (Standing::Missing, self.exception(&key))
                }
                (false, true) => return None,
                (false, false) => (Standing::Inactive, lapsed.or(self.disabled.cloned())),
            };
            Some(Finding::new(Topic::Value, value, state, given, obstacle))
        };
        let mut findings: Vec<Finding> =
            without(&[present, wished, &offered].concat(), &[], matching)
                .iter()
                .filter_map(finding)
                .collect();
        // Nobody knows the values that a failing script would give.
        let unknown = self
            .exception(&key)
            .filter(|_| self.disabled.is_none())
            .or_else(|| self.problem(Some(attribute)));
        findings.extend(unknown.map(|obstacle| {
            Finding::new(
                Topic::Value,
                "",
                Standing::Missing,
                Vec::new(),
                Some(obstacle),
            )
        }));
        findings
    }

    /// The ways in force to the roles that pass the test, and if there is none, why another is not in force.
    fn ways(&self, test: impl Fn(&Chain<'_>) -> bool) -> (Vec<String>, Option<Obstacle>) {
        let (given, lapsed): (Vec<&Chain<'_>>, Vec<_>) = self
            .chains
            .iter()
            .copied()
            .filter(|chain| test(chain))
            .partition(|chain| chain.broken.is_none());
        let why = lapsed
            .first()
            .filter(|_| given.is_empty())
            .and_then(|chain| chain.broken.clone());
        (given.iter().map(|chain| chain.path.clone()).collect(), why)
    }

    /// Where a value that is not merged comes from: the role that wins, or the resource's own mapping.
    fn mapping(&self, attribute: &str, wanted: Option<&Wanted>) -> Vec<String> {
        let own = &self.target.attributes[attribute];
        let strategy = wanted.map_or(Strategy::Set, |wanted| wanted.strategy);
        let sets = |chain: &&&Chain<'_>| {
            let given = chain
                .role
                .object
                .role()
                .and_then(|body| body.grants.get(self.resource)?.get(attribute));
            chain.broken.is_none()
                && !strategy.merges()
                && given.is_some_and(|given| !given.disabled && given.strategy_on(own) == strategy)
        };
        let winner = self.chains.iter().filter(sets).max_by_key(|chain| {
            let role = &chain.role.object;
            (role.role().map(|body| body.priority), &role.name, role.oid)
        });
        vec![match (winner, &own.source) {
            (Some(chain), _) => chain.path.clone(),
            (None, Some(Source::From(item))) => format!("the user's {item}"),
            (None, Some(Source::Script(_))) => "the resource's script".into(),
            (None, _) => "the resource's fixed value".into(),
        }]
    }

    fn exception(&self, key: &(String, String)) -> Option<Obstacle> {
        let throws = |chain: &&&Chain<'_>| {
            chain.broken.is_none()
                && chain
                    .role
                    .contributions
                    .get(key)
                    .is_some_and(|each| each.broken)
        };
        let role = &self.chains.iter().find(throws)?.role.object;
        let mend = format!(
            "idtop get dirty {}, mend the script, then: idtop apply FILE",
            shell_word(&role.name)
        );
        Some(Obstacle::new(
            format!(
                "a script of the {} throws, which holds new values back",
                role.label()
            ),
            mend,
        ))
    }

    /// A mapping that fails: this attribute's, or any.
    fn problem(&self, attribute: Option<&str>) -> Option<Obstacle> {
        let mut problems = self
            .seen
            .problems
            .iter()
            .filter(|problem| problem.resource == self.resource);
        let problem =
            problems.find(|problem| attribute.is_none_or(|name| name == problem.attribute))?;
        Some(Obstacle::new(
            format!(
                "the mapping of {} fails: {}",
                problem.attribute, problem.error
            ),
            "mend the user's data or the mapping, then: idtop apply FILE",
        ))
    }
}
