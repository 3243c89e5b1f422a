//! Runs the pipeline without locking or draining anything, for reconciliation and for `why`.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use super::{
    change::AccountChange,
    inputs::{Inputs, assigned_roles, by_oid},
    pipeline,
    plan::Plan,
};
use crate::{
    Result,
    model::{
        access::EvaluatedRole,
        cause::{Cause, Urgency},
        ids::{Oid, ShadowId},
        object::Object,
        operation::Operation,
        plan::{DesiredProjection, ProjectionDelta},
        resource::Resource,
        shadow::Shadow,
        time::Time,
    },
    repo::{
        Db, objects, operations,
        requests::{Batch, Problem},
        resources::{self, Resources},
        roles, schema,
        shadows::{self, SettledAccount},
    },
};

/// One user as a recompute would find it.
pub struct UserPreview {
    pub user: Arc<Object>,
    pub roles: HashMap<Oid, EvaluatedRole>,
    pub resources: Resources,
    pub accounts: Vec<ProjectionPreview>,
    pub open_operations: HashMap<ShadowId, Operation>,
    pub problems: Vec<Problem>,
}

/// One account as a recompute would find it, and what it would do about it.
pub struct ProjectionPreview {
    pub shadow: Shadow,
    pub desired: DesiredProjection,
    pub delta: Option<ProjectionDelta>,
}

impl From<AccountChange<'_>> for ProjectionPreview {
    fn from(change: AccountChange<'_>) -> Self {
        let projection = change.projection;
        let desired = if projection.delete_afterwards {
            DesiredProjection::Absent
        } else {
            projection.desired
        };

        Self {
            shadow: projection.shadow,
            desired,
            delta: change.delta,
        }
    }
}

/// Those of the accounts for which a recompute would find nothing to do.
///
/// It needs no lock, because whatever changes meanwhile asks for a recompute of its own.
pub async fn needing_no_change(
    db: &mut Db,
    resource: &Resource,
    accounts: Vec<SettledAccount>,
    now: Time,
) -> Result<HashSet<ShadowId>> {
    let mut users = Vec::new();
    let mut shadows = HashMap::new();
    for settled in accounts {
        let owner = settled.user.oid;
        let name = &settled.account.name;
        let blank = Shadow::with_id(settled.id, &resource.name, name, Some(owner), now);
        let shadow = Shadow {
            account: Some(settled.account),
            granted: settled.granted,
            values_set_by_roles: settled.given,
            ..blank
        };

        shadows.insert(owner, vec![shadow]);
        users.push(settled.user);
    }

    let schema = schema::load(db).await?;
    objects::fill_index_only(db, &mut users, &schema).await?;

    // While a role waits for a drain, its values are not known, so no account can be vouched for.
    let reached = roles::reached_from(db, &assigned_roles(&users)).await?;
    if !reached.blocked.is_empty() {
        return Ok(HashSet::new());
    }

    let inputs = Inputs {
        schema: Arc::new(schema),
        resources: [(resource.name.clone(), resource.clone())].into(),
        users: by_oid(users),
        roles: reached.roles,
        shadows,
        open_operations: HashMap::new(),
    };
    let evaluation = pipeline::run(db, &inputs, &batch_of(&inputs), now).await?;
    let affected = affected_users(&evaluation.into_plan(now));

    let unaffected = inputs
        .shadows
        .iter()
        .filter(|(owner, _)| !affected.contains(owner))
        .flat_map(|(_, shadows)| shadows);
    Ok(unaffected.map(|shadow| shadow.id).collect())
}

/// Plans for one user, to explain that user's access. `None` if there is no such user.
pub async fn preview_user(db: &mut Db, owner: Oid, now: Time) -> Result<Option<UserPreview>> {
    let schema = schema::load(db).await?;
    let mut users = objects::get(db, &[owner]).await?;
    objects::fill_index_only(db, &mut users, &schema).await?;
    let Some(user) = users.pop().map(Arc::new) else {
        return Ok(None);
    };

    // A dead shadow matters only while its failed operation is still in view.
    let mut shadows = shadows::all_of_owner(db, owner).await?;
    let mut open = HashMap::new();
    for shadow in &shadows {
        if let Some(operation) = operations::open_of(db, shadow.id).await? {
            open.insert(shadow.id, operation);
        }
    }
    shadows.retain(|shadow| !shadow.dead || open.contains_key(&shadow.id));

    let assigned: Vec<Oid> = user.references().collect();
    let inputs = Inputs {
        schema: Arc::new(schema),
        resources: resources::all(db).await?,
        roles: roles::reached_from(db, &assigned).await?.roles,
        users: [(owner, user.clone())].into(),
        shadows: [(owner, shadows)].into(),
        // The pipeline would skip an account whose operation is executing.
        open_operations: HashMap::new(),
    };
    let evaluation = pipeline::run(db, &inputs, &batch_of(&inputs), now).await?;

    let problems = evaluation.plan.problems;
    let accounts = evaluation.changes.into_iter().map(Into::into).collect();
    Ok(Some(UserPreview {
        user,
        roles: inputs.roles,
        resources: inputs.resources,
        accounts,
        open_operations: open,
        problems,
    }))
}

/// All the loaded users. Nothing is stored for them, so their cause is blank.
fn batch_of(inputs: &Inputs) -> Batch {
    let cause = Cause::new("", "", Urgency::Bulk);

    inputs
        .users
        .keys()
        .map(|&owner| (owner, cause.clone()))
        .collect()
}

/// The users for whom the plan has an operation, a changed shadow or a problem.
fn affected_users(plan: &Plan) -> HashSet<Oid> {
    let operations = plan.operations.iter();
    let by_operation = operations.filter_map(|operation| operation.owner);
    let by_shadow = plan.shadows.iter().filter_map(|shadow| shadow.owner);
    let by_problem = plan.problems.iter().map(|problem| problem.owner);

    by_operation.chain(by_shadow).chain(by_problem).collect()
}
