//! The command-line face of `ops`: from the arguments to an exit status.
//!
//! Results go to standard output and messages to standard error. A command is a variant in `args`,
//! an arm in `dispatch`, and a function in the file of `commands` that is named for its topic.

mod args;
mod cell;
mod commands;
mod dispatch;
mod ending;
mod foreground;
mod metrics;
mod output;
mod report;
mod session;
mod signals;
mod table;

use std::{path::PathBuf, process::ExitCode};

use args::{Cli, Command, Global};
use clap::Parser;
use commands::{completions, console, status};
use dispatch::dispatch;
use ending::{Ending, Health};
use output::{Output, say};
use session::Session;
use tokio::runtime;

use crate::{
    Error, Result,
    clock::Clock,
    ops::{Location, Ops, Options},
    tui,
};

const THREAD_STACK_BYTES: usize = 8 << 20;

/// The whole program. It is public only so that the binary can call it.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let output = Output::new(cli.global.json);
    let is_status = matches!(cli.command, Some(Command::Status { .. }));

    match run_to_end(cli, &output) {
        Ok(ending) => ending.exit_code(),
        Err(error) if is_status => {
            status::show_unknown(&error, &output);
            Ending::Checked(Health::Unknown).exit_code()
        }
        // As in `idtop get users | head`: the reader has what it wanted.
        Err(_) if output.is_closed() => ExitCode::SUCCESS,
        Err(error) => {
            say(format!("error: {error}"));
            ending::exit_code_for(&error)
        }
    }
}

/// Runs the program on a Tokio runtime of its own.
fn run_to_end(cli: Cli, output: &Output) -> Result<Ending> {
    let runtime = runtime::Builder::new_multi_thread()
        .thread_stack_size(THREAD_STACK_BYTES)
        .enable_all()
        .build()
        .map_err(Error::unavailable)?;

    let result = runtime.block_on(Box::pin(run(cli, output)));

    // A name lookup or a file read that hangs must not keep the process alive.
    runtime.shutdown_background();
    result
}

async fn run(cli: Cli, output: &Output) -> Result<Ending> {
    if cli.console.no_engine && cli.command.is_some() {
        return Err(Error::invalid(
            "--no-engine is for the console alone; \
             a command that runs a task is an engine while it does",
        ));
    }

    // Listen before anything starts, so that a signal always leads through the clean-up.
    let stop = signals::stop_on_signals()?;

    let opens_console = matches!(cli.command, None | Some(Command::Demo { .. }));
    if opens_console {
        tui::require_terminal()?;
    }

    // These commands do not open the operator's repository.
    if let Some(Command::Demo { people, look }) = cli.command {
        return console::demo(people, look.or(cli.console.look), &stop).await;
    }
    if let Some(Command::Completions { shell }) = cli.command {
        return completions::completions(shell, output);
    }

    let ops = Ops::open(&repository_options(cli.global), Clock::System).await?;
    let session = Session {
        ops: &ops,
        output,
        stop: &stop,
    };
    let result = match cli.command {
        Some(command) => dispatch(session, command).await,
        None => console::console(session, cli.console).await,
    };

    ops.close().await;
    result
}

fn repository_options(global: Global) -> Options {
    // An environment variable that is set but empty counts as unset.
    let url = global.database_url.filter(|url| !url.is_empty());
    let data_dir = global.data_dir.filter(|folder| !folder.is_empty());

    let location = match url {
        Some(url) => Location::Url(url),
        None => Location::Private(data_dir.map(PathBuf::from)),
    };
    Options {
        location,
        read_only: global.read_only,
        connections: Options::CONNECTIONS,
    }
}
