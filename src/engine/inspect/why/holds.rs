//! The findings about changes that have not reached the user: held runs and failed feed rows.

use super::finding::{Finding, FindingState, Obstacle, Topic};
use crate::{
    Result,
    engine::recompute::UserPreview,
    model::{ids::RunId, text::shell_word, time::Time},
    query::{Collection, Filter},
    repo::{
        Db,
        rows::HoldRow,
        runs::{self, ImportProblem},
        search::Search,
    },
};

pub async fn findings(db: &mut Db, preview: &UserPreview, now: Time) -> Result<Vec<Finding>> {
    let holds = holds_harming_user(db, preview, now).await?;
    let mut findings: Vec<Finding> = holds.iter().map(hold_finding).collect();
    findings.dedup();

    for problem in runs::import_problems_of(db, preview.user.oid).await? {
        let is_reported_as_hold =
            problem.row_error.is_none() && holds.iter().any(|hold| hold.run == problem.run);
        if !is_reported_as_hold {
            findings.push(import_finding(&problem));
        }
    }
    Ok(findings)
}

/// The first few holds that would harm the user or one of the user's accounts.
async fn holds_harming_user(db: &mut Db, preview: &UserPreview, now: Time) -> Result<Vec<HoldRow>> {
    let mut harmed = Vec::new();
    for projection in &preview.accounts {
        let shadow = &projection.shadow;
        let account = format!("account {}/{}", shadow.resource, shadow.name);
        harmed.push(Filter::column_equals("victim", account));
    }
    harmed.push(Filter::column_equals(
        "victim",
        preview.user.oid.to_string(),
    ));

    let filter = Filter::column_equals("status", "held").and(Filter::Or(harmed));
    Search::new(Collection::Holds, filter, now)
        .first(db, 10)
        .await
}

/// Whatever a held run would take away lingers meanwhile.
fn hold_finding(hold: &HoldRow) -> Finding {
    let HoldRow {
        run, object, harm, ..
    } = hold;
    let verb = harm.verb();
    let obstacle = Obstacle::new(
        format!("the brake holds run {run}, which would {verb} the {object}"),
        approve_or_reject(*run),
    );

    Finding::new(Topic::Hold, object, FindingState::Lingering).with_obstacle(Some(obstacle))
}

fn import_finding(problem: &ImportProblem) -> Finding {
    let ImportProblem {
        resource: feed,
        run,
        row_error,
    } = problem;
    let obstacle = match row_error {
        Some(error) => Obstacle::new(
            format!("its row failed in run {run}, so it is as it was before: {error}"),
            format!(
                "mend the row or the mapping, then: idtop reconcile {}",
                shell_word(feed)
            ),
        ),
        None => Obstacle::new(
            format!("the brake holds run {run}, and with it any change to the user's row"),
            approve_or_reject(*run),
        ),
    };

    let name = format!("import of {feed}");
    Finding::new(Topic::Hold, &name, FindingState::Missing).with_obstacle(Some(obstacle))
}

fn approve_or_reject(run: RunId) -> String {
    format!("idtop approve {run}, or: idtop reject {run}")
}
