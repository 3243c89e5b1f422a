//! The console. This file is its loop and the only part with effects; `update` and `view` are pure.

mod actions;
mod app;
mod data;
mod editor;
mod list;
mod terminal;
#[cfg(test)]
#[path = "../../tests/console/mod.rs"]
mod tests;
mod theme;
mod update;
mod view;

use std::time::Duration;

use app::{App, Command};
use crossterm::event::{Event as Input, KeyEventKind};
use editor::Draft;
use ratatui::layout::Size;
use terminal::Screen;
pub use terminal::require_terminal;
use theme::Theme;
use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
};
use tokio_util::sync::CancellationToken;
use update::Event;

use crate::{
    Error, Result,
    model::{
        task::RunStatus,
        text::{counted, printable},
    },
    ops::{Effect, Engine, NodeKind, Ops, Subject},
};

pub struct Setup {
    /// Whether to host an engine.
    pub engine: bool,
    pub theme: Option<String>,
    /// The demo's line about what it is doing.
    pub demo: Option<watch::Receiver<String>>,
}

struct Console<'a> {
    ops: &'a Ops,
    app: App,
    hosts_engine: bool,
    engine: Option<Engine>,
    screen: Option<Screen>,
    events: mpsc::UnboundedSender<Event>,
    background: JoinSet<()>,
}

pub async fn run(ops: &Ops, setup: Setup, stop: &CancellationToken) -> Result<()> {
    terminal::guard_against_panics();
    let (theme, theme_error) = Theme::choose(setup.theme.as_deref());
    let mut app = App::new(ops.label(), theme, Size::new(80, 24), ops.now());
    (app.read_only, app.ascii) = (ops.is_read_only(), !terminal::locale_is_utf8());
    theme_error.inspect(|error| app.complain(error));

    let (events, received) = mpsc::unbounded_channel();
    let hosts_engine = setup.engine && !ops.is_read_only();
    let mut console =
        Console { ops, app, hosts_engine, engine: None, screen: None, events, background: JoinSet::new() };
    if let Some(mut story) = setup.demo {
        let events = console.events.clone();
        console.background.spawn(async move {
            while events.send(Event::Story(story.borrow_and_update().clone())).is_ok()
                && story.changed().await.is_ok()
            {}
        });
    }
    let result = stop.run_until_cancelled(console.run(received)).await;
    console.finish().await;
    result.unwrap_or(Ok(()))
}

fn terminal_error(error: std::io::Error) -> Error {
    Error::unavailable(format!("cannot use the terminal: {}", crate::error::plain_io(&error)))
}

impl Console<'_> {
    async fn run(&mut self, mut received: mpsc::UnboundedReceiver<Event>) -> Result<()> {
        self.start_engine().await?;
        self.take_screen()?;
        let wanted = watch::Sender::new(self.app.wanted());
        self.background.spawn(data::keep_fetching(self.ops.clone(), wanted.subscribe(), self.events.clone()));
        let mut input = terminal::Input::start();
        input.request();
        loop {
            if let Some(screen) = &mut self.screen {
                screen
                    .terminal
                    .draw(|frame| view::draw(&self.app, frame.buffer_mut()))
                    .map_err(terminal_error)?;
            }
            let (event, was_input) = tokio::select! {
                Some(read) = input.events.recv() => (match read.map_err(terminal_error)? {
                    Input::Key(key) if key.kind != KeyEventKind::Release => Event::Key(key),
                    Input::Paste(text) => Event::Paste(text),
                    Input::Resize(width, height) => Event::Resize(Size::new(width, height)),
                    _ => Event::Tick,
                }, true),
                Some(event) = received.recv() => (event, false),
                () = tokio::time::sleep(Duration::from_millis(1_100)) => (Event::Tick, false),
            };
            self.app.now = self.ops.now();
            match update::update(&mut self.app, event) {
                Some(Command::Quit) => return Ok(()),
                Some(command) => self.perform(command).await?,
                None => {}
            }
            let wish = self.app.wanted();
            wanted.send_if_modified(|old| std::mem::replace(old, wish) != *old);
            while self.background.try_join_next().is_some() {}
            if was_input {
                input.request();
            }
        }
    }

    async fn perform(&mut self, command: Command) -> Result<()> {
        match command {
            Command::UseTheme(name) => {
                let (theme, error) = Theme::choose(Some(name));
                // A broken override must not stop the round of themes.
                self.app.theme = Theme { name: name.into(), ..theme };
                match error {
                    Some(error) => self.app.complain(error),
                    None => self.app.tell(format!("theme: {name}")),
                }
            }
            Command::Suspend => self.suspend().await?,
            Command::EditRole(role) => self.edit(Draft::of(self.ops, role).await).await?,
            Command::EditAgain(draft) => self.edit(Ok(draft)).await?,
            command => {
                let ops = self.ops.clone();
                self.in_background(async move { change(&ops, command).await });
            }
        }
        Ok(())
    }

    fn in_background(&mut self, work: impl Future<Output = Event> + Send + 'static) {
        let events = self.events.clone();
        self.background.spawn(async move { drop(events.send(work.await)) });
    }

    async fn edit(&mut self, draft: Result<Draft>) -> Result<()> {
        self.screen = None;
        let edited = async { draft?.edit().await }.await;
        let ops = self.ops.clone();
        match edited {
            Ok(draft) => self.in_background(async move { draft.review(&ops).await }),
            Err(error) => self.app.complain(error),
        }
        self.take_screen()
    }

    /// A stopped process cannot renew its lease, so it gives up its work first.
    async fn suspend(&mut self) -> Result<()> {
        self.screen = None;
        self.stop_engine().await;
        nix::sys::signal::raise(nix::sys::signal::Signal::SIGTSTP).map_err(Error::unavailable)?;
        if let Err(error) = self.start_engine().await {
            self.app.complain(format!("the engine stays off: {error}"));
        }
        self.take_screen()
    }

    fn take_screen(&mut self) -> Result<()> {
        let screen = self.screen.insert(Screen::take().map_err(terminal_error)?);
        let size = screen.terminal.size().map_err(terminal_error)?;
        update::update(&mut self.app, Event::Resize(size));
        Ok(())
    }

    async fn start_engine(&mut self) -> Result<()> {
        if self.hosts_engine {
            self.app.node = Some(self.engine.insert(self.ops.start_engine(NodeKind::Console).await?).node.id);
        }
        Ok(())
    }

    async fn stop_engine(&mut self) {
        self.app.node = None;
        if let Some(engine) = self.engine.take() {
            engine.stop().await;
        }
    }

    async fn finish(mut self) {
        self.screen = None;
        self.background.shutdown().await;
        let hosted = self.engine.is_some();
        self.stop_engine().await;
        let tasks = self.app.overview.iter().flat_map(|overview| &overview.tasks);
        for task in tasks.filter(|task| {
            hosted && task.last_run.as_ref().is_some_and(|run| run.status == RunStatus::Running)
        }) {
            use std::io::Write;
            let _ = writeln!(
                std::io::stderr(),
                "{} was running; it resumes on any engine",
                printable(&task.name)
            );
        }
    }
}

/// The commands that only need the database.
async fn change(ops: &Ops, command: Command) -> Event {
    let started = |task: &str, queued| {
        if queued { format!("{task} is starting") } else { format!("{task} is about to start already") }
    };
    let done = match command {
        Command::Save(draft) => return draft.save(ops).await,
        Command::Complete { operations, failed } => {
            for id in &operations {
                if let Err(error) = ops.complete(*id, failed.then_some("a person closed it as failed")).await
                {
                    return Event::Done(Err(error.to_string()));
                }
            }
            return Event::Done(Ok(format!(
                "{} closed as {}",
                counted(operations.len(), "operation"),
                if failed { "failed" } else { "done" }
            )));
        }
        Command::Purge(selection) => {
            let purged = ops.purge(&selection).await.map_err(|error| error.to_string());
            return Event::Done(purged.and_then(|mut results| {
                match results.pop().and_then(|result| result.kept_because) {
                    Some(why) => Err(format!("it is kept: {why}")),
                    None => Ok("the value is purged".into()),
                }
            }));
        }
        Command::RunTask(task) => ops.queue_task(&task).await.map(|queued| started(&task, queued)),
        Command::Queue(job) => ops.queue(&job).await.map(|queued| started(&job.task, queued)),
        Command::RetryItems(run) => {
            let queued = async { ops.queue(&ops.job_for_failed(&Subject::Run(run)).await?).await };
            queued.await.map(|queued| started(&format!("the retry of run {run}"), queued))
        }
        Command::Control(subject, control) => {
            let said = |effects: Vec<Effect>| match effects
                .iter()
                .map(|effect| effect.object.as_str())
                .collect::<Vec<_>>()
                .join(" and ")
            {
                nothing if nothing.is_empty() => format!("there was nothing to {control}"),
                objects => format!("{control}: {objects}"),
            };
            return Event::Done(
                ops.control(&subject, control).await.map(said).map_err(|error| error.to_string()),
            );
        }
        Command::Retry(ids) => match ops.queue_retry(ids.as_deref()).await {
            Ok(0) => return Event::Done(Ok("nothing is waiting for a retry".into())),
            other => other.map(|count| format!("retrying {}", counted(count, "operation"))),
        },
        Command::Cancel(ids) => {
            let said = |count| match ids.len() - count {
                0 => format!("{} cancelled", counted(count, "operation")),
                others => format!("{count} cancelled; {others} had ended or were being sent"),
            };
            return Event::Done(ops.cancel(&ids).await.map(said).map_err(|error| error.to_string()));
        }
        Command::UseTheme(_)
        | Command::Suspend
        | Command::Quit
        | Command::EditRole(_)
        | Command::EditAgain(_) => return Event::Tick,
    };
    Event::Done(match (done, ops.has_engine().await) {
        (Ok(_), Ok(false)) => Ok("queued; it waits for an engine, and none is running".into()),
        (done, _) => done.map_err(|error| error.to_string()),
    })
}
