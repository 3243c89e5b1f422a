//! The event loop: it draws, waits for an event, updates the state and carries out the command.

use std::{path::PathBuf, time::Duration};

use crossterm::event::{Event as Input, KeyEventKind};
use ratatui::{
    buffer::Buffer,
    layout::{Rect, Size},
};
use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
};
use tokio_util::sync::CancellationToken;

use super::{
    actions::keys,
    io::{
        fetch::Fetcher,
        log::Log,
        perform,
        terminal::{self, Screen},
    },
    state::{app::App, change::Draft, command::Command, event::Event},
    theme::{self, Theme},
    update, view,
};
use crate::{
    Error, Result,
    model::{
        task::RunStatus,
        text::{counted, printable},
    },
    ops::{Engine, NodeKind, Ops},
};

/// How long a repair that has been confirmed may delay quitting.
const LAST_REPAIRS: Duration = Duration::from_secs(3);

pub struct Look {
    pub theme: Option<String>,
    pub keys: Option<PathBuf>,
    pub mouse: bool,
}

pub struct Setup {
    /// Whether to host an engine.
    pub engine: bool,
    pub look: Look,
    /// The demo's line about what it is doing.
    pub demo: Option<watch::Receiver<String>>,
}

struct Console<'a> {
    ops: &'a Ops,
    app: App,
    hosts_engine: bool,
    mouse: bool,
    engine: Option<Engine>,
    screen: Option<Screen>,
    /// What the terminal shows.
    shown: Buffer,
    events: mpsc::UnboundedSender<Event>,
    background: JoinSet<()>,
    repairs: JoinSet<()>,
}

pub async fn run(ops: &Ops, setup: Setup, stop: &CancellationToken) -> Result<()> {
    terminal::guard_against_panics();
    let (theme, theme_error) = Theme::choose(setup.look.theme.as_deref());
    let (keys, keys_error) = keys::choose(setup.look.keys.as_deref());
    let mut app = App::new(ops.label(), theme, keys, Size::new(80, 24), ops.now());
    (app.read_only, app.ascii) = (ops.is_read_only(), !terminal::locale_is_utf8());
    app.themes = Theme::names(theme::user_folder().as_deref());
    let errors: Vec<String> = theme_error
        .iter()
        .chain(&keys_error)
        .map(|error| format!("{error} (the default is used)"))
        .collect();
    if !errors.is_empty() {
        app.show_error(errors.join("; "));
    }

    let (events, received) = mpsc::unbounded_channel();
    let hosts_engine = setup.engine && !ops.is_read_only();
    let mouse = setup.look.mouse;
    let (engine, screen, shown, background, repairs) = Default::default();
    let mut console = Console {
        ops,
        app,
        hosts_engine,
        mouse,
        engine,
        screen,
        shown,
        events,
        background,
        repairs,
    };
    if let Some(mut demo_status) = setup.demo {
        let events = console.events.clone();
        console.background.spawn(async move {
            while events
                .send(Event::DemoStatus(demo_status.borrow_and_update().clone()))
                .is_ok()
                && demo_status.changed().await.is_ok()
            {}
        });
    }
    let result = stop.run_until_cancelled(console.run(received)).await;
    console.finish().await;
    result.unwrap_or(Ok(()))
}

fn terminal_error(error: std::io::Error) -> Error {
    Error::unavailable(format!(
        "cannot use the terminal: {}",
        crate::error::plain_io(&error)
    ))
}

impl Console<'_> {
    async fn run(&mut self, mut received: mpsc::UnboundedReceiver<Event>) -> Result<()> {
        let fetcher = Fetcher {
            ops: self.ops.clone(),
            log: Log::capture(),
        };
        self.start_engine().await?;
        self.take_screen()?;
        let wishes = watch::Sender::new(self.app.data_request());
        self.background
            .spawn(fetcher.keep_fetching(wishes.subscribe(), self.events.clone()));
        let mut input = terminal::Input::start();
        input.request();
        loop {
            self.draw()?;
            let (event, was_input) = tokio::select! {
                biased;
                Some(read) = input.events.recv() => (match read.map_err(terminal_error)? {
                    Input::Key(key) if key.kind != KeyEventKind::Release => Event::Key(key),
                    Input::Paste(text) => Event::Paste(text),
                    Input::Mouse(mouse) => Event::Mouse(mouse),
                    Input::Resize(width, height) => Event::Resize(Size::new(width, height)),
                    _ => Event::Tick,
                }, true),
                Some(event) = received.recv() => (event, false),
                () = tokio::time::sleep(Duration::from_millis(1_100)) => (Event::Tick, false),
            };
            self.app.now = self.ops.now();
            if matches!(event, Event::Resize(_)) {
                self.shown = Buffer::default();
            }
            match update::update(&mut self.app, event) {
                Some(Command::Quit) => return Ok(()),
                Some(command) => self.perform(command).await?,
                None => {}
            }
            let wish = self.app.data_request();
            wishes.send_if_modified(|old| std::mem::replace(old, wish) != *old);
            while self
                .background
                .try_join_next()
                .or_else(|| self.repairs.try_join_next())
                .is_some()
            {}
            if was_input {
                input.request();
            }
        }
    }

    /// A frame that equals the last one sends nothing to the terminal.
    fn draw(&mut self) -> Result<()> {
        let mut next = Buffer::empty(Rect::new(0, 0, self.app.size.width, self.app.size.height));
        view::draw(&self.app, &mut next);
        if let Some(screen) = self.screen.as_mut().filter(|_| next != self.shown) {
            // The terminal may have another size by now. The event that says so is on its way.
            let drawn = screen
                .terminal
                .draw(|frame| match frame.area() == next.area {
                    true => frame.buffer_mut().clone_from(&next),
                    false => view::draw(&self.app, frame.buffer_mut()),
                });
            drawn.map_err(terminal_error)?;
            self.shown = next;
        }
        Ok(())
    }

    async fn perform(&mut self, command: Command) -> Result<()> {
        let ops = self.ops.clone();
        let events = self.events.clone();
        match command {
            Command::Perform(repair) => {
                self.repairs
                    .spawn(async move { drop(events.send(perform::perform(&ops, *repair).await)) });
            }
            Command::FindMatches(of) => self.in_background(async move {
                match perform::find_matches(&ops, &of).await {
                    Ok(ids) => Event::MatchesFound(of, ids),
                    Err(error) => Event::Finished(Err(error.to_string())),
                }
            }),
            Command::EditRole(role) => self.edit(Draft::of(self.ops, role).await).await?,
            Command::EditAgain(draft) => self.edit(Ok(draft)).await?,
            Command::UseTheme(name) => {
                let (theme, error) = Theme::choose(Some(&name));
                match error {
                    Some(error) => self.app.show_error(error),
                    None => self.app.show_notice(format!("theme: {name}")),
                }
                // A broken override must not stop the round of themes.
                self.app.theme = Theme { name, ..theme };
            }
            Command::Copy(text) => {
                self.screen
                    .iter_mut()
                    .try_for_each(|screen| screen.copy(&text))
                    .map_err(terminal_error)?;
                self.app.show_notice(format!(
                    "{} sent to the terminal's clipboard",
                    counted(text.lines().count(), "line")
                ));
            }
            Command::Repaint => {
                self.screen = None;
                self.take_screen()?;
            }
            Command::Suspend => self.suspend().await?,
            Command::Quit => {}
        }
        Ok(())
    }

    fn in_background(&mut self, work: impl Future<Output = Event> + Send + 'static) {
        let events = self.events.clone();
        self.background
            .spawn(async move { drop(events.send(work.await)) });
    }

    async fn edit(&mut self, draft: Result<Draft>) -> Result<()> {
        self.screen = None;
        let edited = async { draft?.edit().await }.await;
        let ops = self.ops.clone();
        match edited {
            Ok(draft) => {
                self.app.now = ops.now();
                self.app.show_notice("working out the effect");
                self.in_background(async move { draft.review(&ops).await });
            }
            Err(error) => self.app.show_error(error),
        }
        self.take_screen()
    }

    /// A stopped process cannot renew its lease, so it gives up its work first.
    async fn suspend(&mut self) -> Result<()> {
        self.screen = None;
        self.stop_engine().await;
        nix::sys::signal::raise(nix::sys::signal::Signal::SIGTSTP).map_err(Error::unavailable)?;
        if let Err(error) = self.start_engine().await {
            self.app
                .show_error(format!("the engine stays off: {error}"));
        }
        self.take_screen()
    }

    fn take_screen(&mut self) -> Result<()> {
        self.shown = Buffer::default();
        let screen = self
            .screen
            .insert(Screen::take(self.mouse).map_err(terminal_error)?);
        let size = screen.terminal.size().map_err(terminal_error)?;
        update::update(&mut self.app, Event::Resize(size));
        Ok(())
    }

    async fn start_engine(&mut self) -> Result<()> {
        if self.hosts_engine {
            self.app.node = Some(
                self.engine
                    .insert(self.ops.start_engine(NodeKind::Console).await?)
                    .node
                    .id,
            );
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
        let _ = tokio::time::timeout(LAST_REPAIRS, async {
            while self.repairs.join_next().await.is_some() {}
        })
        .await;
        let hosted = self.engine.is_some();
        self.stop_engine().await;
        let tasks = self
            .app
            .overview
            .iter()
            .flat_map(|overview| &overview.tasks);
        for task in tasks.filter(|task| {
            hosted
                && self.app.demo_status.is_none()
                && task
                    .last_run
                    .as_ref()
                    .is_some_and(|run| run.status == RunStatus::Running)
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
