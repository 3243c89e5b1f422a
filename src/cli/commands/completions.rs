//! `completions`: a script that completes idtop's commands in a shell.

use clap::CommandFactory;
use clap_complete::Shell;

use crate::{
    Result,
    cli::{args::Cli, ending::Ending, output::Output},
};

pub fn completions(shell: Shell, output: &Output) -> Result<Ending> {
    // The generator panics when it cannot write, so it gets a buffer and not standard output.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "idtop", &mut script);

    output.raw(&String::from_utf8_lossy(&script))?;
    Ok(Ending::Clean)
}
