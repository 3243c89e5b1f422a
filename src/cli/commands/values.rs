//! The commands on controlled values: `drain`, `initialise`, `evict`, `purge` and `release`.

use crate::{
    Result,
    cli::{
        args::{Drain, Evict, Purge, Release},
        ending::Ending,
        foreground::run_job,
        output::say,
        report::show_change,
        session::Session,
    },
    model::{
        task::{self, Activity, DRAIN, Job},
        text::printable,
    },
    ops::{Effect, ValueSelection},
};

pub async fn drain(session: Session<'_>, args: Drain) -> Result<Ending> {
    let drain = task::Drain {
        full: args.full,
        resource: args.resource,
        attribute: args.attribute,
    };

    let job = Job::new(DRAIN, Activity::Drain(drain));
    run_job(session, &job).await
}

pub async fn initialise(session: Session<'_>) -> Result<Ending> {
    let job = Job::new("initialise", Activity::Initialise);
    run_job(session, &job).await
}

pub async fn evict(session: Session<'_>, args: Evict) -> Result<Ending> {
    let done = session.ops.evict(&args.resource, &args.attribute).await?;
    show_change(session, done).await
}

pub async fn purge(session: Session<'_>, args: Purge) -> Result<Ending> {
    let Session { ops, output, .. } = session;
    let selection = ValueSelection {
        resource: args.resource,
        attribute: args.attribute,
        value: args.value,
    };
    let results = ops.purge(&selection).await?;

    for result in &results {
        match &result.kept_because {
            None => output.effects(&[Effect::new("purge", &result.label, "")])?,
            Some(why) => say(printable(&format!("kept: {}: {why}", result.label))),
        }
    }
    if results.is_empty() {
        say("there is no historic value");
    }

    let all_purged = results.iter().all(|result| result.kept_because.is_none());
    Ok(Ending::clean_if(all_purged))
}

pub async fn release(session: Session<'_>, args: Release) -> Result<Ending> {
    let selection = ValueSelection {
        resource: args.resource,
        attribute: Some(args.attribute),
        value: Some(args.value),
    };

    let done = session.ops.release(&selection, &args.reason).await?;
    show_change(session, done).await
}
