//! Turns users, roles and shadows into operations: load a batch, plan it without I/O, store the plan.
//!
//! A definition that changes after it was loaded here leaves a request behind, and no operation is sent while
//! one is waiting. So a plan made from a stale reading is always made again before it can do harm.

mod mappings;

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use super::{
    context::panics::guarded,
    recompute::mappings::{Mapped, Subject},
    values::drain,
};
use crate::{
    Result,
    model::{
        access::{Access, DrainedRole, Transition},
        account::without,
        cause::{Cause, Urgency},
        ids::{Oid, OverrideId, ShadowId},
        mapping::Strategy,
        object::Object,
        operation::{Operation, OperationKind, OperationStatus},
        plan::{self, DesiredProjection, ProjectionDelta},
        resource::{OnUnassigned, Resource, Strictness, Target},
        schema::Schema,
        shadow::Shadow,
        time::Time,
    },
    repo::{
        Db, Pulse, dirty, objects, operations,
        requests::{self, Batch, Problem},
        resources::{self, Resources},
        roles, schema,
        shadows::{self, Settled},
        values::{self, ValueKey},
    },
};

/// What a recompute wants stored. Only rows that change are in it.
#[derive(Default)]
pub struct Plan {
    pub shadows: Vec<Shadow>,
    pub operations: Vec<Operation>,
    pub transitions: Vec<requests::NextTransition>,
    pub problems: Vec<Problem>,
}

pub async fn recompute(db: &mut Db, batch: &Batch, now: Time) -> Result<Plan> {
    let plan = plan(db, batch, now).await?;
    shadows::save(db, &plan.shadows).await?;
    operations::save(db, &plan.operations).await?;
    requests::save_results(
        db,
        &batch.keys().copied().collect::<Vec<_>>(),
        &plan.transitions,
        &plan.problems,
    )
    .await?;
    Ok(plan)
}

/// For a batch that failed as a whole: one user at a time, so that one that cannot be recomputed stops nobody.
pub async fn recompute_apart(db: &mut Db, batch: &Batch, now: Time) -> Result<()> {
    for (owner, cause) in batch {
        let mut savepoint = crate::repo::savepoint(db).await?;
        match guarded(recompute(
            &mut savepoint,
            &[(*owner, cause.clone())].into(),
            now,
        ))
        .await
        {
            Ok(_) => savepoint.commit().await?,
            Err(error) if error.is_transient() => return Err(error),
            Err(error) => {
                savepoint.rollback().await?;
                let (resource, attribute) = Default::default();
                let problem = Problem {
                    owner: *owner,
                    resource,
                    attribute,
                    error: error.to_string(),
                    run: cause.run,
                };
                requests::save_results(db, &[*owner], &[], &[problem]).await?;
            }
        }
    }
    Ok(())
}

/// Locks the users and their accounts, and works out what must happen to them.
pub async fn plan(db: &mut Db, batch: &Batch, now: Time) -> Result<Plan> {
    let loaded = Loaded::for_batch(db, batch, now).await?;
    let mut plan = Plan::default();
    let mut wishes = Vec::new();
    let mut pulse = Pulse::start();
    for (owner, cause) in batch {
        wishes.extend(loaded.wishes_of(*owner, cause, now, &mut plan));
        pulse.beat(db).await?;
    }
    let controlled = values::controlled(
        db,
        &wishes
            .iter()
            .flat_map(AccountProjection::unwanted_values)
            .collect(),
    )
    .await?;
    for wish in wishes {
        wish.fulfil(&controlled, now, &mut plan);
    }
    if loaded
        .resources
        .values()
        .any(|resource| resource.brake.deletes.is_some())
    {
        let expired =
            requests::overdue_among(db, &batch.keys().copied().collect::<Vec<_>>(), now).await?;
        let new_deletes = plan
            .operations
            .iter_mut()
            .filter(|op| op.id.is_none() && op.kind == OperationKind::Delete);
        new_deletes
            .for_each(|op| op.uncapped |= op.owner.is_some_and(|owner| expired.contains(&owner)));
    }
    Ok(plan)
}

/// Those of the accounts for which a recompute would find nothing to do. Locks nothing.
///
/// Whatever changes while this looks asks for a recompute of its own.
pub async fn at_rest(
    db: &mut Db,
    resource: &Resource,
    settled: Vec<Settled>,
    now: Time,
) -> Result<HashSet<ShadowId>> {
    let mut users = Vec::new();
    let mut shadows = HashMap::new();
    for Settled {
        id,
        account,
        granted,
        given,
        user,
    } in settled
    {
        let blank = Shadow::with_id(id, &resource.name, &account.name, Some(user.oid), now);
        shadows.insert(
            user.oid,
            vec![Shadow {
                account: Some(account),
                granted,
                given,
                ..blank
            }],
        );
        users.push(user);
    }
    let schema = schema::load(db).await?;
    let assigned = users
        .iter()
        .flat_map(Object::references)
        .collect::<BTreeSet<_>>();
    objects::complete(db, &mut users, &schema).await?;
    let reached = roles::reached_from(db, &assigned.into_iter().collect::<Vec<_>>()).await?;
    if !reached.blocked.is_empty() {
        return Ok(HashSet::new());
    }
    let loaded = Loaded {
        schema: Arc::new(schema),
        resources: [(resource.name.clone(), resource.clone())].into(),
        users: users
            .into_iter()
            .map(|user| (user.oid, Arc::new(user)))
            .collect(),
        roles: reached.roles,
        shadows,
        open: HashMap::new(),
    };
    let cause = Cause::new("", "", Urgency::Bulk);
    let mut plan = Plan::default();
    let mut pulse = Pulse::start();
    let mut wishes = Vec::new();
    for owner in loaded.users.keys() {
        wishes.extend(loaded.wishes_of(*owner, &cause, now, &mut plan));
        pulse.beat(db).await?;
    }
    let controlled = values::controlled(
        db,
        &wishes
            .iter()
            .flat_map(AccountProjection::unwanted_values)
            .collect(),
    )
    .await?;
    wishes
        .into_iter()
        .for_each(|wish| wish.fulfil(&controlled, now, &mut plan));
    let stirring: HashSet<Oid> = (plan.operations.iter().filter_map(|op| op.owner))
        .chain(plan.shadows.iter().filter_map(|shadow| shadow.owner))
        .chain(plan.problems.iter().map(|problem| problem.owner))
        .collect();
    Ok(loaded
        .shadows
        .iter()
        .filter(|(owner, _)| !stirring.contains(owner))
        .map(|(_, own)| own[0].id)
        .collect())
}

/// One account as a recompute would find it, and what it would do about it.
pub struct ProjectionPreview {
    pub shadow: Shadow,
    pub wish: DesiredProjection,
    pub need: Option<ProjectionDelta>,
}

/// One user as a recompute would find it.
pub struct Seen {
    pub user: Arc<Object>,
    pub roles: HashMap<Oid, DrainedRole>,
    pub resources: Resources,
    pub accounts: Vec<ProjectionPreview>,
    pub open: HashMap<ShadowId, Operation>,
    pub problems: Vec<Problem>,
}

/// Plans for one user without locking or draining anything, for an explanation. `None` if the user is gone.
pub async fn look_at(db: &mut Db, owner: Oid, now: Time) -> Result<Option<Seen>> {
    let schema = schema::load(db).await?;
    let mut users = objects::get(db, &[owner]).await?;
    objects::complete(db, &mut users, &schema).await?;
    let Some(user) = users.pop().map(Arc::new) else {
        return Ok(None);
    };
    let mut stored = shadows::all_of_owner(db, owner).await?;
    let mut open = HashMap::new();
    for shadow in &stored {
        open.extend(
            operations::open_of(db, shadow.id)
                .await?
                .map(|op| (shadow.id, op)),
        );
    }
    stored.retain(|shadow| !shadow.dead || open.contains_key(&shadow.id));
    let loaded = Loaded {
        schema: Arc::new(schema),
        resources: resources::all(db).await?,
        roles: roles::reached_from(db, &user.references().collect::<Vec<_>>())
            .await?
            .roles,
        users: [(owner, user.clone())].into(),
        shadows: [(owner, stored)].into(),
        // Left out, because an account whose operation is executing would not be planned.
        open: HashMap::new(),
    };
    let mut plan = Plan::default();
    let wishes = loaded.wishes_of(owner, &Cause::new("", "", Urgency::Bulk), now, &mut plan);
    let controlled = values::controlled(
        db,
        &wishes
            .iter()
            .flat_map(AccountProjection::unwanted_values)
            .collect(),
    )
    .await?;
    let outlook = |mut wish: AccountProjection<'_>| {
        let need = wish.need(&controlled);
        let shadow = wish.shadow;
        ProjectionPreview {
            shadow,
            wish: if wish.then_delete {
                DesiredProjection::Absent
            } else {
                wish.wish
            },
            need,
        }
    };
    let accounts = wishes.into_iter().map(outlook).collect();
    Ok(Some(Seen {
        user,
        roles: loaded.roles,
        resources: loaded.resources,
        accounts,
        open,
        problems: plan.problems,
    }))
}

struct Loaded {
    schema: Arc<Schema>,
    resources: Resources,
    users: HashMap<Oid, Arc<Object>>,
    roles: HashMap<Oid, DrainedRole>,
    /// The live one first.
    shadows: HashMap<Oid, Vec<Shadow>>,
    open: HashMap<ShadowId, Operation>,
}

impl Loaded {
    async fn for_batch(db: &mut Db, batch: &Batch, now: Time) -> Result<Self> {
        let owners: Vec<Oid> = batch.keys().copied().collect();
        let schema = schema::load(db).await?;
        // The lock on a user also keeps two recomputes of that user apart.
        let users = objects::lock_whole(db, &owners, &schema).await?;
        let assigned: Vec<Oid> = users
            .iter()
            .flat_map(Object::references)
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect();
        let mut reached = roles::reached_from(db, &assigned).await?;
        if let Some(cause) = batch.values().next() {
            let granted = reached
                .roles
                .values()
                .filter_map(|role| role.object.role())
                .flat_map(|body| body.grants.keys());
            let granted: Vec<&str> = granted
                .map(String::as_str)
                .collect::<BTreeSet<_>>()
                .into_iter()
                .collect();
            if make_values_current(db, &reached.blocked, &granted, &owners, cause, now).await? {
                reached = roles::reached_from(db, &assigned).await?;
            }
        }
        let resources = resources::all(db).await?;
        let targets: Vec<&str> = resources
            .values()
            .filter(|each| each.target().is_some())
            .map(|each| each.name.as_str())
            .collect();
        let mut found = shadows::lock_of_owners(db, &owners, &targets).await?;
        let open = operations::lock_open(
            db,
            &found.iter().map(|shadow| shadow.id).collect::<Vec<_>>(),
        )
        .await?;
        found.sort_by_key(|shadow| shadow.dead);
        let mut shadows = HashMap::<Oid, Vec<Shadow>>::new();
        for (owner, shadow) in found
            .into_iter()
            .filter_map(|shadow| Some((shadow.owner?, shadow)))
        {
            shadows.entry(owner).or_default().push(shadow);
        }
        Ok(Self {
            schema: Arc::new(schema),
            resources,
            users: users
                .into_iter()
                .map(|user| (user.oid, Arc::new(user)))
                .collect(),
            roles: reached.roles,
            shadows,
            open: open.into_iter().map(|op| (op.shadow, op)).collect(),
        })
    }

    /// What should become of each account that the user has or should have. The user may be deleted.
    fn wishes_of(
        &self,
        owner: Oid,
        cause: &Cause,
        now: Time,
        plan: &mut Plan,
    ) -> Vec<AccountProjection<'_>> {
        let user = self.users.get(&owner);
        let access = user.map_or_else(Access::none, |user| Access::of(user, &self.roles, now));
        let cause = if access.enabled {
            cause.clone()
        } else {
            cause.urgent()
        };
        let mut next = access.next.clone();
        let mut wishes = Vec::new();
        for (resource, target) in self
            .resources
            .iter()
            .filter_map(|(name, each)| Some((name, each.target()?)))
        {
            let mut found = self
                .shadows
                .get(&owner)
                .into_iter()
                .flatten()
                .filter(|shadow| shadow.resource == *resource);
            let stored = found.next();
            // A failed add is no longer news once the user has a live account there.
            for mut overtaken in found.filter_map(|shadow| self.open.get(&shadow.id).cloned()) {
                overtaken.close(OperationStatus::Cancelled, now);
                plan.operations.push(overtaken);
            }
            let granted = access.grants(resource);
            if stored.is_none() && !(granted && access.enabled) {
                continue;
            }
            let open = stored.and_then(|shadow| self.open.get(&shadow.id));
            if let Some(executing) = open.filter(|op| op.status == OperationStatus::Executing) {
                let replan = executing
                    .replan
                    .as_ref()
                    .map_or_else(|| cause.clone(), |earlier| earlier.followed_by(&cause));
                plan.operations.push(Operation {
                    replan: Some(replan),
                    ..executing.clone()
                });
                continue;
            }
            let mut shadow = stored
                .cloned()
                .unwrap_or_else(|| Shadow::new(resource, "", Some(owner), now));
            let standing = standing(&mut shadow, target, granted, user.is_some(), now);
            if let Standing::Disabled { until: Some(at) } = standing {
                next = next
                    .into_iter()
                    .chain([Transition {
                        at,
                        what: format!("account on {resource} is deleted"),
                    }])
                    .min();
            }
            // A delete may wait for another resource for long. Until then the account must give nothing.
            let waits = standing == Standing::Unwanted
                && open.is_none_or(|op| op.status != OperationStatus::Failed);
            let dependents: Vec<&Shadow> = if waits && shadow.account.is_some() {
                self.dependents(owner, resource).collect()
            } else {
                Vec::new()
            };
            let standing = match dependents.as_slice() {
                [] => standing,
                some if some.iter().any(|other| access.grants(&other.resource)) => Standing::Linked,
                _ => Standing::Disabled { until: None },
            };
            let (wish, problems) = self.wish(user, &access, &shadow, target, standing);
            plan.problems
                .extend(problems.into_iter().map(|(attribute, error)| Problem {
                    owner,
                    resource: resource.clone(),
                    attribute,
                    error,
                    run: cause.run,
                }));
            wishes.push(AccountProjection {
                wish,
                target,
                shadow,
                stored,
                open,
                cause: cause.clone(),
                then_delete: !dependents.is_empty(),
            });
        }
        plan.transitions.extend(
            next.map(|Transition { at, what }| requests::NextTransition { owner, at, what }),
        );
        wishes
    }

    /// The user's accounts that a delete on this resource may have to wait for.
    fn dependents(&self, owner: Oid, upstream: &str) -> impl Iterator<Item = &Shadow> {
        let depends = move |shadow: &&Shadow| {
            let strictness = self
                .resources
                .get(&shadow.resource)
                .and_then(|resource| resource.depends_on.get(upstream));
            shadow.may_exist()
                && strictness.is_some_and(|strictness| *strictness != Strictness::Lax)
        };
        self.shadows
            .get(&owner)
            .into_iter()
            .flatten()
            .filter(depends)
    }

    fn wish(
        &self,
        user: Option<&Arc<Object>>,
        access: &Access<'_>,
        shadow: &Shadow,
        target: &Target,
        standing: Standing,
    ) -> (DesiredProjection, Vec<(String, String)>) {
        if standing == Standing::Unwanted {
            return (DesiredProjection::Absent, Vec::new());
        }
        let Some(user) = user
            .cloned()
            .or_else(|| shadow.former_owner.clone().map(Arc::from))
        else {
            let problem = (
                target.identifier.clone(),
                format!("the owner of {} is gone; disable it by hand", shadow.name),
            );
            return (
                DesiredProjection::IfPresent(Default::default()),
                vec![problem],
            );
        };
        let mut subject = Subject::new(&user, access, &self.schema);
        subject.enabled &= !matches!(standing, Standing::Disabled { .. });
        let Mapped {
            attributes,
            mut problems,
        } = subject.map(&shadow.resource, target, shadow.account.is_some());
        // An account is created whole or not at all.
        let creatable = standing == Standing::Granted && subject.enabled && problems.is_empty();
        for (name, wanted) in attributes.iter().filter(|(_, wanted)| wanted.hold_grants) {
            let present = shadow
                .account
                .as_ref()
                .map_or(&[][..], |account| account.values(name));
            let held = without(&wanted.values, present, target.matching(name)).join(", ");
            if !held.is_empty() {
                problems.push((
                    name.clone(),
                    format!("{held} held back: a role's script throws; see `idtop get dirty`"),
                ));
            }
        }
        match attributes
            .get(&target.identifier)
            .and_then(|wanted| wanted.values.first())
            .filter(|_| creatable)
        {
            Some(name) => (
                DesiredProjection::Present(name.clone(), attributes),
                problems,
            ),
            None => (DesiredProjection::IfPresent(attributes), problems),
        }
    }
}

/// The lazy drain, and the full recompute of evicted attributes. Returns whether links may have changed.
async fn make_values_current(
    db: &mut Db,
    blocked: &[OverrideId],
    resources: &[&str],
    users: &[Oid],
    cause: &Cause,
    now: Time,
) -> Result<bool> {
    if !blocked.is_empty() {
        drain::drain(db, blocked, cause, now).await?;
    }
    let evicted = dirty::take_evicted(db, resources, users).await?;
    for ids in evicted.chunks(super::context::BATCH) {
        let contributors = dirty::contributors(db, ids).await?;
        drain::mend(db, contributors, cause, now).await?;
    }
    Ok(!blocked.is_empty() || !evicted.is_empty())
}

/// Why an account may stay.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Standing {
    Granted,
    /// It was found on the target, and no role ever asked for it.
    Linked,
    /// No role grants it any more, and the resource keeps such accounts disabled.
    Disabled {
        until: Option<Time>,
    },
    Unwanted,
}

fn standing(
    shadow: &mut Shadow,
    target: &Target,
    granted: bool,
    owner_exists: bool,
    now: Time,
) -> Standing {
    if owner_exists {
        shadow.former_owner = None;
    }
    if granted {
        (shadow.granted, shadow.unassigned_at) = (true, None);
        return Standing::Granted;
    }
    if owner_exists && !shadow.granted {
        return Standing::Linked;
    }
    if target.on_unassigned == OnUnassigned::Delete {
        return Standing::Unwanted;
    }
    let since = *shadow.unassigned_at.get_or_insert(now);
    match target
        .delete_after
        .as_ref()
        .map(|period| period.after(since))
    {
        Some(end) if end <= now => Standing::Unwanted,
        until => Standing::Disabled { until },
    }
}

struct AccountProjection<'a> {
    wish: DesiredProjection,
    target: &'a Target,
    shadow: Shadow,
    stored: Option<&'a Shadow>,
    open: Option<&'a Operation>,
    cause: Cause,
    /// The account is to be deleted once it is as the wish has it.
    then_delete: bool,
}

impl AccountProjection<'_> {
    /// The values on the account that stay unless idtop controls them. Only these need looking up.
    fn unwanted_values(&self) -> Vec<ValueKey> {
        let (
            DesiredProjection::Present(_, wanted) | DesiredProjection::IfPresent(wanted),
            Some(account),
        ) = (&self.wish, &self.shadow.account)
        else {
            return Vec::new();
        };
        let mut keys = Vec::new();
        for (attribute, wanted) in wanted
            .iter()
            .filter(|(_, wanted)| wanted.strategy != Strategy::Set)
        {
            let matching = self.target.matching(attribute);
            let unwanted = without(account.values(attribute), &wanted.values, matching);
            keys.extend(
                unwanted
                    .iter()
                    .map(|value| key(&self.shadow.resource, attribute, &matching.normalise(value))),
            );
        }
        keys
    }

    /// The work. What that would grant is noted in the shadow.
    fn need(&mut self, controlled: &HashSet<ValueKey>) -> Option<ProjectionDelta> {
        let resource = self.shadow.resource.clone();
        let is_controlled =
            |attribute: &str, value: &str| controlled.contains(&key(&resource, attribute, value));
        match plan::need(&self.wish, &mut self.shadow, self.target, is_controlled) {
            need if self.then_delete && need.as_ref().is_none_or(|need| need.delta.is_empty()) => {
                plan::need(
                    &DesiredProjection::Absent,
                    &mut self.shadow,
                    self.target,
                    is_controlled,
                )
            }
            need => need,
        }
    }

    fn fulfil(mut self, controlled: &HashSet<ValueKey>, now: Time, plan: &mut Plan) {
        let need = self.need(controlled);
        let mut shadow = self.shadow;
        match (&need, self.stored) {
            (None, None) => return,
            (None, Some(_)) if !shadow.may_exist() => shadow.mark_dead(),
            (Some(_), _) if shadow.dead => shadow.revive(),
            _ => {}
        }
        let mut operations = plan::schedule(need, self.open, &shadow, &self.cause, now);
        if self.then_delete {
            operations.extend(self.open.filter(|_| operations.is_empty()).cloned());
            // The recompute that follows it plans the delete.
            let locking = operations
                .iter_mut()
                .filter(|op| op.open && op.kind == OperationKind::Modify);
            locking.for_each(|op| op.replan = Some(self.cause.clone()));
        }
        plan.operations.extend(operations);
        if self.stored != Some(&shadow) {
            plan.shadows.push(Shadow {
                changed_at: now,
                ..shadow
            });
        }
    }
}

fn key(resource: &str, attribute: &str, normalised: &str) -> ValueKey {
    ValueKey {
        resource: resource.into(),
        attribute: attribute.into(),
        normalised: normalised.into(),
    }
}
