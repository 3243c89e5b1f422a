//! Works out what a page of a dry run would lead to, before the page is rolled back.

use super::{harm, page::Page};
use crate::{
    Result,
    engine::{
        inspect::{effect::Effect, preview},
        recompute::Plan,
    },
    model::{
        brake::HarmedObject, cause::Cause, changes::Change, ids::Oid, object::Kind,
        progress::Progress, task::Job, time::Time,
    },
    repo::{Db, runs::Failure},
};

/// All that a dry run found.
#[derive(Default)]
pub struct DryRunReport {
    pub progress: Progress,
    pub effects: Vec<Effect>,
    pub failures: Vec<Failure>,
    /// The users and accounts that the real run would harm.
    pub harmed: Vec<HarmedObject>,
    /// Why the brake would hold the real run.
    pub reason_to_hold: Option<String>,
    /// The items that a real run would have put into buckets.
    pub items: Vec<Oid>,
}

impl DryRunReport {
    pub(super) fn add(&mut self, page: Page, forecast: Forecast) {
        page.add_to(&mut self.progress, None);
        self.effects.extend(forecast.effects);
        self.harmed.extend(forecast.harmed);
        self.failures.extend(page.failures);
    }
}

/// What a dry run looks for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Every effect, to show to an operator.
    Preview,
    /// Only the harm, for the brake.
    Survey,
}

/// What one page would lead to.
pub struct Forecast {
    /// Empty in a survey.
    effects: Vec<Effect>,
    harmed: Vec<HarmedObject>,
}

/// Plans for the page's users with the planner that a real run uses. `db` is the page's
/// transaction, so the planner sees the page's changes.
pub async fn forecast(
    db: &mut Db,
    page: &Page,
    purpose: Purpose,
    job: &Job,
    cause: &Cause,
    now: Time,
) -> Result<Forecast> {
    let users = users_to_plan_for(page, purpose);
    let plan = preview::plan_for(db, users, cause, now).await?;

    let harmed = harm::harmed_by(db, page, &plan, job.activity.resource(), now).await?;
    let effects = match purpose {
        Purpose::Preview => effects_of(db, page, &plan).await?,
        Purpose::Survey => Vec::new(),
    };
    Ok(Forecast { effects, harmed })
}

/// A survey saves time by planning only for the users who lose an assignment.
fn users_to_plan_for(page: &Page, purpose: Purpose) -> Vec<Oid> {
    let mut users = Vec::new();
    for written in &page.written {
        let object = written.change.object();
        if object.kind() == Kind::User
            && (purpose == Purpose::Preview || loses_assignment(&written.change))
        {
            users.push(object.oid);
        }
    }

    if purpose == Purpose::Preview {
        users.extend(&page.recomputed);
    }
    users
}

fn loses_assignment(change: &Change) -> bool {
    let Some(old) = change.before() else {
        return false;
    };

    let kept = change.object().assignments();
    old.assignments()
        .iter()
        .any(|assignment| !kept.contains(assignment))
}

async fn effects_of(db: &mut Db, page: &Page, plan: &Plan) -> Result<Vec<Effect>> {
    let mut effects = Vec::new();
    for logged in &page.logged {
        effects.push(Effect::new("log", &logged.object, &logged.line));
    }

    effects.extend(page.written.iter().map(Effect::from));
    effects.extend(page.planned.iter().map(Effect::from));
    effects.extend(preview::effects_of_plan(db, plan).await?);
    Ok(effects)
}
