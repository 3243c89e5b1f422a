//! The two ways to open the console: without a command, and with `demo`.

use tokio_util::sync::CancellationToken;

use crate::{
    Result,
    cli::{
        args::{Console, Look},
        ending::Ending,
        session::Session,
    },
    demo, tui,
};

pub async fn console(session: Session<'_>, args: Console) -> Result<Ending> {
    let setup = tui::Setup {
        host_engine: !args.no_engine,
        display: args.look.into(),
        demo_status: None,
    };

    tui::run(session.ops, setup, session.stop).await?;
    Ok(Ending::Clean)
}

pub async fn demo(people: u32, look: Look, stop: &CancellationToken) -> Result<Ending> {
    demo::run(people, look.into(), stop).await?;
    Ok(Ending::Clean)
}
