//! One action for each user that a query finds.

use std::{collections::HashMap, sync::Arc};

use super::{LISTED, matching, search_for};
use crate::{
    Error, Result,
    engine::{
        objects::{assign, write},
        run::{Page, Run, brake::BrakeThresholds},
    },
    model::{
        activation::{Activation, Status},
        cause::AuditRecord,
        changes::Change,
        delta::Delta,
        ids::Oid,
        item::Item,
        object::{Kind, Object},
        schema::Schema,
        task::BulkAction,
        text::suggest,
        time::Time,
    },
    query::{Excluded, Filter, Rule},
    repo::{Db, Pulse, audit, buckets::Stage, objects, runs, schema, search::Search},
    script::{self, Input, Request, Sees},
};

/// An action with its names resolved.
pub enum Action<'a> {
    Recompute,
    Assign((Kind, Oid), Activation),
    Unassign(Oid),
    SetStatus(Status),
    Script(&'a str),
}

impl<'a> Action<'a> {
    pub async fn prepare(db: &mut Db, action: &'a BulkAction) -> Result<Self> {
        Ok(match action {
            BulkAction::Recompute => Self::Recompute,
            BulkAction::Enable => Self::SetStatus(Status::Enabled),
            BulkAction::Disable => Self::SetStatus(Status::Disabled),
            BulkAction::Unassign { role } => {
                Self::Unassign(assign::find_assignable(db, role).await?.1)
            }
            BulkAction::Assign {
                role,
                valid_from,
                valid_to,
            } => {
                let interval = assign::interval(
                    valid_from.as_deref(),
                    valid_to.as_deref(),
                    &schema::load(db).await?,
                );
                Self::Assign(
                    assign::find_assignable(db, role).await?,
                    interval.map_err(Error::invalid)?,
                )
            }
            BulkAction::Script(source) => script::check(source, Sees::User)
                .map(|()| Self::Script(source))
                .map_err(Error::invalid)?,
        })
    }
}

/// Refuses a query that excludes users by something that does not exist, and so would exclude nobody.
pub async fn check_exclusions(db: &mut Db, filter: &Filter) -> Result<()> {
    let wrong = |what: String| Error::invalid(format!("the query would exclude nobody: {what}"));
    for excluded in filter.excluding() {
        match excluded {
            Excluded::Item(item) => {
                let known = schema::items_in_use(db).await?;
                if !known.iter().any(|name| name == item) {
                    return Err(wrong(format!(
                        "extension/{item} is neither declared nor held by anybody{}",
                        suggest(item, &known)
                    )));
                }
            }
            Excluded::Role(_, Rule::Normalised) => {}
            Excluded::Role(name, rule) => {
                let found = assign::find(db, &[Kind::Role, Kind::Org], &name).await;
                let (_, oid) = found.map_err(|error| {
                    if error.is_refusal() {
                        wrong(error.to_string())
                    } else {
                        error
                    }
                })?;
                if let Some(spelt) = objects::names(db, [oid])
                    .await?
                    .remove(&oid)
                    .filter(|spelt| rule == Rule::Exact && *spelt != name)
                {
                    return Err(wrong(format!("{name:?} is spelt {spelt:?}")));
                }
            }
        }
    }
    Ok(())
}

/// Lists the users in OID order, each once, into buckets, unless the brake holds the action.
pub async fn open(run: &Run<'_>) -> Result<()> {
    let users = listed(run).await?;
    let may_harm = !matches!(
        run.job.activity.action(),
        None | Some(BulkAction::Recompute | BulkAction::Enable)
    );
    if may_harm
        && !run.is_dry()
        && let Some(gauge) = BrakeThresholds::for_up_to(run, users.len()).await?
    {
        let survey = run.survey();
        super::perform(&survey, Stage(1), &users).await?;
        gauge.enforce(run, survey).await?;
    }
    for chunk in users.chunks(LISTED) {
        run.distribute(Stage(1), None, chunk).await?;
    }
    Ok(())
}

async fn listed(run: &Run<'_>) -> Result<Vec<Oid>> {
    let store = &run.context.store;
    let mut users = Vec::new();
    if let Some(earlier) = run.job.retry_of {
        return runs::failed_objects(&mut *store.connection().await?, earlier).await;
    }
    if let Some(id) = run.cause.run
        && let Some(chosen) = runs::limited_to(&mut *store.connection().await?, id).await?
    {
        return Ok(chosen);
    }
    let search = search_for(
        &mut *store.connection().await?,
        &run.job.activity,
        run.context.now(),
    )
    .await?;
    let mut pages = search.oid_pages(LISTED);
    while let Some(oids) = pages.next::<Oid>(store).await? {
        users.extend(oids);
    }
    Ok(users)
}

pub struct Bulk<'a> {
    pub search: Search,
    pub action: Action<'a>,
}

impl Bulk<'_> {
    pub async fn act_on(
        &self,
        run: &Run<'_>,
        db: &mut Db,
        oids: &[Oid],
        page: &mut Page,
    ) -> Result<()> {
        if let Action::Recompute = self.action {
            return page
                .recompute(
                    run,
                    db,
                    &oids.iter().map(|oid| (*oid, run.cause.clone())).collect(),
                )
                .await;
        }
        let schema = Arc::new(schema::hold(db).await?);
        let mut users = objects::lock_whole(db, oids, &schema).await?;
        // A user may have changed since the run listed it.
        let still = matching(db, &self.search, oids).await?;
        users.retain(|user| still.contains(&user.oid));
        page.count("no longer matching", oids.len() - users.len());
        edit_users(run, db, &users, &self.action, &schema, page).await
    }
}

/// Applies the action to locked users. One for whom it fails is a failed item and stays as it is.
pub async fn edit_users(
    run: &Run<'_>,
    db: &mut Db,
    users: &[Object],
    action: &Action<'_>,
    schema: &Arc<Schema>,
    page: &mut Page,
) -> Result<()> {
    let now = run.context.now();
    let mut editor = Editor {
        schema,
        now,
        roles: HashMap::new(),
        log: Vec::new(),
    };
    let mut changes = Vec::new();
    let mut pulse = Pulse::start();
    for user in users {
        match editor.edit(db, user, action).await {
            Ok(edited) => changes.extend(Change::between(Some(user), edited)),
            Err(error) if error.is_refusal() => page.fail_object(user.oid, user.label(), error),
            Err(error) => return Err(error),
        }
        pulse.beat(db).await?;
    }
    // Dropping one rename keeps its old name taken, which may stop another.
    while let Some((position, error)) = write::name_clashes(db, &changes).await?.pop_last() {
        if let Some(user) = changes.remove(position).before() {
            page.fail_object(user.oid, user.label(), error);
        }
    }
    page.count("changed", changes.len());
    page.count(
        "unchanged",
        users.len() - changes.len() - page.failures.len(),
    );
    page.written = write::write(db, changes, schema, &run.cause, now).await?;
    page.logged = editor.log;
    let records: Vec<_> = page
        .logged
        .iter()
        .map(|(user, line)| AuditRecord::new("log", user, line, &run.cause))
        .collect();
    audit::add(db, &records, now).await
}

struct Editor<'a> {
    schema: &'a Arc<Schema>,
    now: Time,
    /// The roles that scripts have named in this batch.
    roles: HashMap<String, Result<(Kind, Oid)>>,
    /// User and line.
    log: Vec<(String, String)>,
}

impl Editor<'_> {
    async fn edit(&mut self, db: &mut Db, user: &Object, action: &Action<'_>) -> Result<Object> {
        let mut edited = user.clone();
        let deltas = match *action {
            Action::Recompute => Vec::new(),
            Action::Assign(role, activation) => assign::assigning(user, role, activation),
            Action::Unassign(role) => assign::unassigning(user, role),
            Action::SetStatus(status) => {
                vec![Delta::Replace(
                    Item::AdministrativeStatus,
                    vec![status.to_string().into()],
                )]
            }
            Action::Script(source) => return self.run_script(db, edited, source).await,
        };
        edited.apply(&deltas, self.schema).map_err(Error::invalid)?;
        Ok(edited)
    }

    async fn run_script(&mut self, db: &mut Db, mut user: Object, source: &str) -> Result<Object> {
        let seen = script::User::new(Arc::new(user.clone()), self.schema.clone());
        let (requests, lines) =
            script::requests(source, &Input::User(&seen, user.is_enabled_at(self.now)));
        self.log
            .extend(lines.into_iter().map(|line| (user.label(), line)));
        for request in requests.map_err(Error::invalid)? {
            let deltas = match request {
                Request::Delta(delta) => vec![delta],
                Request::Assign(name) => {
                    assign::assigning(&user, self.role(db, name).await?, Activation::default())
                }
                Request::Unassign(name) => assign::unassigning(&user, self.role(db, name).await?.1),
            };
            user.apply_each(&deltas, self.schema)
                .map_err(Error::invalid)?;
        }
        user.finish().map(|()| user).map_err(Error::invalid)
    }

    async fn role(&mut self, db: &mut Db, name: String) -> Result<(Kind, Oid)> {
        if let Some(known) = self.roles.get(&name) {
            return known.clone();
        }
        let found = assign::find_assignable(db, &name).await;
        self.roles.entry(name).or_insert(found).clone()
    }
}
