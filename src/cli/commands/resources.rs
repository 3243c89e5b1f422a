//! The commands on a resource: `reconcile`, `test` and `maintenance`.

use serde_json::json;

use crate::{
    Result,
    cli::{
        args::{Dry, Maintenance, Switch},
        ending::Ending,
        foreground::run_or_preview_job,
        report::show_change,
        session::Session,
    },
    model::task::Job,
    ops::MaintenanceMode,
};

pub async fn reconcile(session: Session<'_>, resource: &str, dry: Dry) -> Result<Ending> {
    run_or_preview_job(session, &Job::reconcile(resource), dry).await
}

pub async fn test(session: Session<'_>, resource: &str) -> Result<Ending> {
    let Session { ops, output, .. } = session;
    let steps = ops.test_resource(resource).await?;

    for step in &steps {
        let error = step.fault.as_ref().map(|fault| fault.message.as_str());
        let verdict = match error {
            Some(error) => format!("FAILED: {error}"),
            None => "ok".to_owned(),
        };

        let row = json!({ "step": step.check, "ok": error.is_none(), "error": error });
        output.json_or_line(&row, &format!("{:<11}{verdict}", step.check))?;
    }

    let all_passed = steps.iter().all(|step| step.fault.is_none());
    Ok(Ending::clean_if(all_passed))
}

pub async fn maintenance(session: Session<'_>, args: Maintenance) -> Result<Ending> {
    let mode = match args.state {
        Switch::On => MaintenanceMode::On,
        Switch::Off => MaintenanceMode::Off,
    };

    let done = session.ops.set_maintenance(&args.resource, mode).await?;
    show_change(session, done).await
}
