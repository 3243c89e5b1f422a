//! The commands. Results go to standard output and messages to standard error.

mod accounts;
mod args;
mod get;
mod metrics;
mod output;
mod status;
mod table;
mod tasks;
mod values;
mod why;

use std::process::ExitCode;

use args::{Cli, Command, Global, LogFormat, Switch};
use clap::{CommandFactory, Parser};
use output::{Output, say};
use status::Health;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::{
    Error, Result,
    clock::Clock,
    demo,
    model::{
        task::{Activity, DRAIN, Drain, Job, REINDEX, SHADOW_REFRESH, VALIDITY_SCAN},
        text::counted,
    },
    ops::{Control, Done, Effect, Location, NodeKind, Ops, Options, Selection},
    tui,
};

/// How a command that ran to its end went.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Ending {
    Clean,
    /// Something failed, was postponed or is held.
    Troubled,
    /// `status` has exit statuses of its own.
    Checked(Health),
}

impl Ending {
    fn clean_if(clean: bool) -> Self {
        if clean { Self::Clean } else { Self::Troubled }
    }
}

/// The whole program. It is public only so that the binary can call it.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let output = Output::new(cli.global.json);
    let is_status = matches!(cli.command, Some(Command::Status { .. }));
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_stack_size(8 << 20)
        .enable_all()
        .build();
    let result = runtime.map_err(Error::unavailable).and_then(|runtime| {
        let result = runtime.block_on(Box::pin(run(cli, &output)));
        // A name lookup or a file read that hangs must not keep the process.
        runtime.shutdown_background();
        result
    });
    match result {
        Ok(Ending::Clean) => ExitCode::SUCCESS,
        Ok(Ending::Troubled) => ExitCode::from(3),
        Ok(Ending::Checked(health)) => ExitCode::from(health as u8),
        Err(error) if is_status => ExitCode::from(status::unknown(&error, &output) as u8),
        // As in `idtop get users | head`: the reader has what it wanted.
        Err(_) if output.is_closed() => ExitCode::SUCCESS,
        Err(error) => {
            say(format!("error: {error}"));
            ExitCode::from(if error.is_refusal() { 2 } else { 1 })
        }
    }
}

async fn run(cli: Cli, output: &Output) -> Result<Ending> {
    if cli.console.no_engine && cli.command.is_some() {
        return Err(Error::invalid(
            "--no-engine is for the console alone; a command that runs a task is an engine while it does",
        ));
    }
    // Before anything starts, so that a signal always leads through the clean-up.
    let stop = stop_on_signals()?;
    if matches!(cli.command, None | Some(Command::Demo { .. })) {
        tui::require_terminal()?;
    }
    if let Some(Command::Demo { people, look }) = cli.command {
        return demo::run(people, look.or(cli.console.look), &stop)
            .await
            .map(|()| Ending::Clean);
    }
    if let Some(Command::Completions { shell }) = cli.command {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Cli::command(), "idtop", &mut script);
        return output
            .raw(&String::from_utf8_lossy(&script))
            .map(|()| Ending::Clean);
    }
    let ops = Ops::open(&options(&cli.global), Clock::System).await?;
    let result = match cli.command {
        None => {
            let setup = tui::Setup {
                engine: !cli.console.no_engine,
                look: cli.console.look.into(),
                demo: None,
            };
            tui::run(&ops, setup, &stop).await.map(|()| Ending::Clean)
        }
        Some(command) => dispatch(command, &ops, output, &stop).await,
    };
    ops.close().await;
    result
}

fn options(global: &Global) -> Options {
    let location = match global.database_url.clone().filter(|url| !url.is_empty()) {
        Some(url) => Location::Url(url),
        None => Location::Private(
            global
                .data_dir
                .clone()
                .filter(|folder| !folder.is_empty())
                .map(Into::into),
        ),
    };
    Options {
        location,
        read_only: global.read_only,
        connections: Options::CONNECTIONS,
    }
}

fn stop_on_signals() -> Result<CancellationToken> {
    let stop = CancellationToken::new();
    for kind in [
        SignalKind::interrupt(),
        SignalKind::terminate(),
        SignalKind::hangup(),
    ] {
        if kind == SignalKind::hangup() && ignores_hangup() {
            continue;
        }
        let mut received = signal(kind).map_err(Error::unavailable)?;
        let stop = stop.clone();
        tokio::spawn(async move {
            received.recv().await;
            stop.cancel();
            // The process may be blocked where it cannot notice, as on a full pipe. Asking twice ends it.
            received.recv().await;
            if kind != SignalKind::hangup() {
                std::process::exit(1);
            }
        });
    }
    Ok(stop)
}

/// Under `nohup` the hang-up is ignored already, and listening for it would undo that.
fn ignores_hangup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask & 1 == 1)
}

async fn dispatch(
    command: Command,
    ops: &Ops,
    output: &Output,
    stop: &CancellationToken,
) -> Result<Ending> {
    let (job, dry_run) = match command {
        Command::Serve {
            until_idle: true, ..
        } => {
            return tasks::show_report(&ops.work_until_idle(stop).await?, ops, output).await;
        }
        Command::Serve {
            log_format,
            metrics,
            ..
        } => return serve(ops, log_format, metrics, stop).await,
        Command::Approve { run } => return tasks::approve(ops, run, output, stop).await,
        Command::Account {
            resource,
            name,
            refresh,
        } => {
            return accounts::account(ops, &resource, &name, refresh, output, stop).await;
        }
        Command::Scan => (ops.job(VALIDITY_SCAN).await?, false),
        Command::Run { task } => (ops.job(&task).await?, false),
        Command::Refresh => (Job::new(SHADOW_REFRESH, Activity::ShadowRefresh), false),
        Command::Initialise => (Job::new("initialise", Activity::Initialise), false),
        Command::Reindex => (Job::new(REINDEX, Activity::Reindex), false),
        Command::Drain {
            full,
            resource,
            attribute,
        } => (
            Job::new(
                DRAIN,
                Activity::Drain(Drain {
                    full,
                    resource,
                    attribute,
                }),
            ),
            false,
        ),
        Command::Reconcile { resource, dry } => (Job::reconcile(&resource), dry.dry_run),
        Command::Recompute { query, dry, .. } => (
            Job::new("recompute", Activity::Recompute { query }),
            dry.dry_run,
        ),
        Command::Bulk(bulk) => (
            Job::new("bulk", tasks::bulk_activity(&bulk)?),
            bulk.dry.dry_run,
        ),
        Command::Repair { user } => (Job::repair(&user), false),
        Command::Retry {
            run: Some(subject), ..
        } => (ops.job_for_failed(&subject.into()).await?, false),
        Command::Retry { ids, .. } => {
            ops.check_open(&ids).await?;
            (
                Job::new("retry", Activity::Retry { operations: ids }),
                false,
            )
        }
        brief => return unless_stopped(stop, brief_command(brief, ops, output)).await,
    };
    if dry_run {
        unless_stopped(stop, tasks::dry_run(ops, &job, output)).await
    } else {
        tasks::run(ops, &job, output, stop).await
    }
}

/// For work that has nothing to clean up: its transaction just rolls back.
async fn unless_stopped(
    stop: &CancellationToken,
    work: impl Future<Output = Result<Ending>>,
) -> Result<Ending> {
    stop.run_until_cancelled(work)
        .await
        .unwrap_or_else(|| Err(Error::unavailable("interrupted")))
}

/// The commands that start no engine.
async fn brief_command(command: Command, ops: &Ops, output: &Output) -> Result<Ending> {
    let done = match command {
        Command::Get(request) => {
            return get::get(ops, request, output).await.map(|()| Ending::Clean);
        }
        Command::Why { user } => return why::why(ops, &user, output).await.map(|()| Ending::Clean),
        Command::Status { engines } => {
            return status::status(ops, engines, output)
                .await
                .map(Ending::Checked);
        }
        Command::Reject { run } => {
            return control(ops, run.to_string(), Control::Reject, output).await;
        }
        Command::Export => {
            return ops
                .export(|text| output.raw(text))
                .await
                .map(|()| Ending::Clean);
        }
        Command::Apply { paths, dry } => return apply(ops, &paths, dry.dry_run, output).await,
        Command::Verify { targets } => return verify(ops, targets, output).await,
        Command::Suspend { subject } => {
            return control(ops, subject, Control::Suspend, output).await;
        }
        Command::Resume { subject } => return control(ops, subject, Control::Resume, output).await,
        Command::Cancel {
            run: Some(subject), ..
        } => {
            return control(ops, subject, Control::Cancel, output).await;
        }
        Command::Cancel { ids, .. } => return cancel(ops, ids, output).await,
        Command::Assign {
            user,
            role,
            interval,
        } => {
            ops.assign(
                &user,
                &role,
                interval.from.as_deref(),
                interval.to.as_deref(),
            )
            .await?
        }
        Command::Purge {
            resource,
            attribute,
            value,
        } => {
            return values::purge(
                ops,
                &Selection {
                    resource,
                    attribute,
                    value,
                },
                output,
            )
            .await;
        }
        Command::Release {
            resource,
            attribute,
            value,
            reason,
        } => {
            ops.release(
                &Selection {
                    resource,
                    attribute: Some(attribute),
                    value: Some(value),
                },
                &reason,
            )
            .await?
        }
        Command::Test { resource } => return accounts::test(ops, &resource, output).await,
        Command::Complete { id, failed, reason } => {
            return output
                .effects(
                    ops.complete(id, failed.then_some(&reason))
                        .await?
                        .effect
                        .as_slice(),
                )
                .map(|()| Ending::Clean);
        }
        Command::Link {
            resource,
            account,
            user,
        } => ops.link(&resource, &account, &user).await?,
        Command::Unlink { resource, account } => ops.unlink(&resource, &account).await?,
        Command::Evict {
            resource,
            attribute,
        } => ops.evict(&resource, &attribute).await?,
        Command::Unassign { user, role } => ops.unassign(&user, &role).await?,
        Command::Delete { kind, name } => ops.delete(kind, &name).await?,
        Command::Maintenance { resource, state } => {
            ops.set_maintenance(&resource, state == Switch::On).await?
        }
        _ => return Err(Error::invalid("this command needs an engine")),
    };
    let Done { effect, remark } = done;
    output.effects(effect.as_slice())?;
    remark.inspect(|remark| say(format!("note: {remark}")));
    if effect.is_some() {
        mention_missing_engine(ops).await?;
    }
    Ok(Ending::Clean)
}

async fn mention_missing_engine(ops: &Ops) -> Result<()> {
    if !ops.has_engine().await? {
        say(
            "note: no engine is running; the change is stored and waits for the console or `idtop serve`",
        );
    }
    Ok(())
}

async fn apply(
    ops: &Ops,
    paths: &[std::path::PathBuf],
    dry_run: bool,
    output: &Output,
) -> Result<Ending> {
    let applied = ops.apply(paths, dry_run).await?;
    let created = applied
        .effects
        .iter()
        .filter(|effect| effect.action == "create")
        .count();
    let counts = format!(
        "{created} created, {} changed, {} unchanged",
        applied.effects.len() - created,
        applied.unchanged
    );
    if dry_run {
        let totals = tasks::dry_totals(
            "apply",
            (applied.effects.len() + applied.unchanged) as i64,
            Some(&counts),
            &applied.following,
        );
        output.either(
            &totals,
            &format!(
                "apply, dry run: {counts}; {} would follow",
                Effect::totals(&applied.following)
            ),
        )?;
    }
    [&applied.effects, &applied.following, &applied.omitted]
        .into_iter()
        .try_for_each(|effects| output.effects(effects))?;
    let omitted = if applied.omitted.is_empty() {
        ""
    } else {
        "; what was not carried over is listed"
    };
    say(if dry_run {
        format!("dry run, nothing was stored{omitted}")
    } else {
        format!("{counts}{omitted}")
    });
    if applied.needs_reindex {
        say(
            "note: a changed extension item cannot be searched until an engine or `idtop reindex` has reindexed it",
        );
    }
    if !dry_run && !applied.effects.is_empty() {
        mention_missing_engine(ops).await?;
    }
    Ok(Ending::Clean)
}

async fn cancel(
    ops: &Ops,
    mut ids: Vec<crate::model::ids::OperationId>,
    output: &Output,
) -> Result<Ending> {
    ids.sort();
    ids.dedup();
    ops.check_open(&ids).await?;
    let cancelled = ops.cancel(&ids).await?;
    output.either(
        &serde_json::json!({ "cancelled": cancelled }),
        &format!("{} cancelled", counted(cancelled, "operation")),
    )?;
    if cancelled < ids.len() {
        say("the others are being sent or have just ended");
    }
    Ok(Ending::clean_if(cancelled == ids.len()))
}

async fn control(ops: &Ops, subject: String, control: Control, output: &Output) -> Result<Ending> {
    let effects = ops.control(&subject.into(), control).await?;
    output.effects(&effects)?;
    if effects.is_empty() {
        say(format!("note: there was nothing to {control}"));
    } else if control == Control::Resume {
        mention_missing_engine(ops).await?;
    }
    Ok(Ending::Clean)
}

async fn verify(ops: &Ops, targets: bool, output: &Output) -> Result<Ending> {
    let violations = ops.verify(targets).await?;
    for violation in &violations {
        output.either(
            violation,
            &format!("{} (expected: {})", violation.object, violation.check),
        )?;
    }
    say(match violations.len() {
        0 => "all invariants hold".to_owned(),
        count => format!(
            "{}; `drain --full`, `recompute` and `reconcile` mend values and accounts",
            counted(count, "violation")
        ),
    });
    Ok(Ending::clean_if(violations.is_empty()))
}

async fn serve(
    ops: &Ops,
    format: LogFormat,
    metrics: Option<String>,
    stop: &CancellationToken,
) -> Result<Ending> {
    use tracing_subscriber::{filter::Targets, prelude::*};
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(false)
        .with_target(false);
    let lines = if format == LogFormat::Json {
        lines.json().flatten_event(true).boxed()
    } else {
        lines.boxed()
    };
    // Only idtop's own events: a library's might quote what it sends.
    let _ = tracing_subscriber::registry()
        .with(lines)
        .with(Targets::new().with_target("idtop", tracing::Level::INFO))
        .try_init();
    let mut exporting = tokio::task::JoinSet::new();
    if let Some(address) = metrics {
        let listener = metrics::bind(&address).await?;
        tracing::info!(
            address = listener
                .local_addr()
                .map_or(address, |bound| bound.to_string()),
            "serving /metrics"
        );
        exporting.spawn(metrics::serve(listener, ops.clone()));
    }
    let engine = ops.start_engine(NodeKind::Serve).await?;
    tracing::info!(
        database = ops.label(),
        version = env!("CARGO_PKG_VERSION"),
        "started"
    );
    stop.cancelled().await;
    engine.stop().await;
    tracing::info!("stopped");
    Ok(Ending::Clean)
}
