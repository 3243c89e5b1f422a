//! The commands on definitions: `apply`, `delete` and `export`.

use crate::{
    Result,
    cli::{
        args::{Apply, Delete},
        ending::Ending,
        output::{Output, say},
        report::{DryRunTotals, mention_missing_engine, show_change},
        session::Session,
    },
    ops::{ApplyMode, ApplyReport, Effect},
};

pub async fn apply(session: Session<'_>, args: Apply) -> Result<Ending> {
    let Session { ops, output, .. } = session;
    let dry_run = args.dry.dry_run;

    let mode = if dry_run {
        ApplyMode::DryRun
    } else {
        ApplyMode::Save
    };
    let applied = ops.apply(&args.paths, mode).await?;

    if dry_run {
        show_dry_run_totals(output, &applied)?;
    }
    output.effects(&applied.effects)?;
    output.effects(&applied.following)?;
    output.effects(&applied.omitted)?;

    let mut summary = if dry_run {
        "dry run, nothing was stored".to_owned()
    } else {
        describe_counts(&applied)
    };
    if !applied.omitted.is_empty() {
        summary += "; what was not carried over is listed";
    }
    say(summary);

    if applied.needs_reindex {
        say("note: a changed extension item cannot be searched \
             until an engine or `idtop reindex` has reindexed it");
    }
    if !dry_run && !applied.effects.is_empty() {
        mention_missing_engine(ops).await?;
    }
    Ok(Ending::Clean)
}

fn show_dry_run_totals(output: &Output, applied: &ApplyReport) -> Result<()> {
    let counts = describe_counts(applied);
    let processed = (applied.effects.len() + applied.unchanged) as i64;
    let totals = DryRunTotals::new("apply", processed, Some(&counts), &applied.following);

    let following = Effect::describe_totals(&applied.following);
    let line = format!("apply, dry run: {counts}; {following} would follow");
    output.json_or_line(&totals, &line)
}

fn describe_counts(applied: &ApplyReport) -> String {
    let created = applied
        .effects
        .iter()
        .filter(|effect| effect.action == "create")
        .count();
    let changed = applied.effects.len() - created;
    let unchanged = applied.unchanged;

    format!("{created} created, {changed} changed, {unchanged} unchanged")
}

pub async fn delete(session: Session<'_>, args: Delete) -> Result<Ending> {
    let done = session.ops.delete(args.kind, &args.name).await?;
    show_change(session, done).await
}

pub async fn export(session: Session<'_>) -> Result<Ending> {
    session.ops.export(|text| session.output.raw(text)).await?;
    Ok(Ending::Clean)
}
