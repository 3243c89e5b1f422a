//! The event loop: it draws, waits for an event, updates the state and carries out the command.

use std::{
    io::{Write, stderr},
    path::PathBuf,
    time::Duration,
};

use nix::sys::signal::{Signal, raise};
use ratatui::{
    buffer::Buffer,
    layout::{Rect, Size},
};
use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use super::{
    actions::keys,
    io::{
        editor,
        fetch::Fetcher,
        log::Log,
        perform,
        terminal::{self, Input, Screen, terminal_error},
    },
    state::{
        app::App,
        change::{ChangeRequest, Draft},
        command::Command,
        data_request::DataRequest,
        event::Event,
        listing::Listing,
    },
    theme::{self, Theme},
    update::update,
    view,
};
use crate::{
    Error, Result,
    model::{
        task::RunStatus,
        text::{counted, printable},
    },
    ops::{Engine, NodeKind, Ops},
};

/// How long the changes that were confirmed may delay quitting.
const QUIT_TIMEOUT: Duration = Duration::from_secs(3);
/// If no event comes for this long, the screen is drawn anyway, so that its times move on.
const TICK_INTERVAL: Duration = Duration::from_millis(1_100);

/// The operator's options for the theme, the keys and the mouse.
pub struct DisplayOptions {
    pub theme: Option<String>,
    pub keys: Option<PathBuf>,
    pub mouse: bool,
}

pub struct Setup {
    /// Whether to host an engine.
    pub host_engine: bool,
    pub display: DisplayOptions,
    /// The demo's line about what it is doing.
    pub demo_status: Option<watch::Receiver<String>>,
}

/// Runs the console until the operator quits or `stop` is cancelled.
pub async fn run(ops: &Ops, setup: Setup, stop: &CancellationToken) -> Result<()> {
    terminal::install_panic_hook();

    let (events, received) = mpsc::unbounded_channel();
    let mut console = Console {
        ops,
        app: initial_state(ops, &setup.display),
        hosts_engine: setup.host_engine && !ops.is_read_only(),
        capture_mouse: setup.display.mouse,
        engine: None,
        screen: None,
        last_frame: Buffer::default(),
        events,
        background: JoinSet::new(),
        changes: JoinSet::new(),
    };

    if let Some(status) = setup.demo_status {
        let events = console.events.clone();
        console
            .background
            .spawn(forward_demo_status(status, events));
    }

    let result = stop.run_until_cancelled(console.run(received)).await;
    console.shut_down().await;
    result.unwrap_or(Ok(()))
}

/// A wrong theme or key file is reported on the screen, and does not keep the console from opening.
fn initial_state(ops: &Ops, look: &DisplayOptions) -> App {
    let mut errors = Vec::new();
    let mut report = |error: Error| errors.push(format!("{error} (the default is used)"));

    let theme = Theme::choose(look.theme.as_deref()).unwrap_or_else(|error| {
        report(error);
        Theme::fallback()
    });
    let keymap = keys::load(look.keys.as_deref()).unwrap_or_else(|error| {
        report(error);
        keys::defaults()
    });

    // The real size follows once the terminal is taken.
    let mut app = App::new(ops.label(), theme, keymap, Size::new(80, 24), ops.now());
    app.read_only = ops.is_read_only();
    app.ascii = !terminal::locale_is_utf8();
    app.themes = Theme::names(theme::user_folder().as_deref());

    if !errors.is_empty() {
        app.show_error(errors.join("; "));
    }
    app
}

async fn forward_demo_status(
    mut status: watch::Receiver<String>,
    events: mpsc::UnboundedSender<Event>,
) {
    loop {
        let line = status.borrow_and_update().clone();
        if events.send(Event::DemoStatus(line)).is_err() {
            return;
        }

        if status.changed().await.is_err() {
            return;
        }
    }
}

struct Console<'a> {
    ops: &'a Ops,
    app: App,
    hosts_engine: bool,
    capture_mouse: bool,
    engine: Option<Engine>,
    /// Setting this to `None` gives the terminal back.
    screen: Option<Screen>,
    /// What the terminal shows. An empty buffer makes the next frame be sent, whatever it holds.
    last_frame: Buffer,
    events: mpsc::UnboundedSender<Event>,
    /// The work that is dropped on quitting.
    background: JoinSet<()>,
    /// The changes that are under way, which quitting waits for.
    changes: JoinSet<()>,
}

impl Console<'_> {
    async fn run(&mut self, mut received: mpsc::UnboundedReceiver<Event>) -> Result<()> {
        // The log is captured first, so that it has the engine's first lines.
        let fetcher = Fetcher {
            ops: self.ops.clone(),
            log: Log::capture(),
        };
        self.start_engine().await?;
        self.take_screen()?;

        let requests = watch::Sender::new(self.app.data_request());
        let fetching = fetcher.keep_fetching(requests.subscribe(), self.events.clone());
        self.background.spawn(fetching);

        let mut input = Input::start();
        input.request();

        loop {
            self.draw()?;

            // The operator's input goes before all other events.
            let mut was_input = false;
            let event = tokio::select! {
                biased;
                Some(read) = input.events.recv() => {
                    was_input = true;
                    read.map_err(terminal_error)?
                }
                Some(event) = received.recv() => event,
                () = sleep(TICK_INTERVAL) => Event::Tick,
            };

            self.app.now = self.ops.now();
            if matches!(event, Event::Resize(_)) {
                self.last_frame = Buffer::default();
            }
            match update(&mut self.app, event) {
                Some(Command::Quit) => return Ok(()),
                Some(command) => self.execute(command).await?,
                None => {}
            }

            self.publish_data_request(&requests);
            self.forget_finished_work();

            // Only now, because the command may have lent the terminal to the editor or the shell.
            if was_input {
                input.request();
            }
        }
    }

    /// Tells the fetcher what the screen needs, if that has changed.
    fn publish_data_request(&self, requests: &watch::Sender<DataRequest>) {
        let request = self.app.data_request();

        let has_changed = *requests.borrow() != request;
        if has_changed {
            requests.send_replace(request);
        }
    }

    fn forget_finished_work(&mut self) {
        while self.background.try_join_next().is_some() {}
        while self.changes.try_join_next().is_some() {}
    }

    /// A frame that equals the last one sends nothing to the terminal.
    fn draw(&mut self) -> Result<()> {
        let Size { width, height } = self.app.size;
        let mut next_frame = Buffer::empty(Rect::new(0, 0, width, height));
        view::draw(&self.app, &mut next_frame);

        let Some(screen) = &mut self.screen else {
            return Ok(());
        };
        if next_frame == self.last_frame {
            return Ok(());
        }

        let drawn = screen.terminal.draw(|frame| {
            if frame.area() == next_frame.area {
                frame.buffer_mut().clone_from(&next_frame);
            } else {
                // The terminal has been resized, and the event that says so is still on its way.
                view::draw(&self.app, frame.buffer_mut());
            }
        });
        drawn.map_err(terminal_error)?;

        self.last_frame = next_frame;
        Ok(())
    }

    async fn execute(&mut self, command: Command) -> Result<()> {
        match command {
            Command::Perform(request) => self.start_change(request),
            Command::FindMatches(listing) => self.find_matches(listing),
            Command::EditRole(role) => {
                let draft = editor::read(self.ops, role).await;
                self.edit(draft).await?;
            }
            Command::EditAgain(draft) => self.edit(Ok(draft)).await?,
            Command::UseTheme(name) => self.use_theme(name),
            Command::Copy(text) => self.copy(&text)?,
            Command::Repaint => {
                self.screen = None;
                self.take_screen()?;
            }
            Command::Suspend => self.suspend().await?,
            // The loop has ended before it comes to this.
            Command::Quit => {}
        }

        Ok(())
    }

    fn start_change(&mut self, request: Box<ChangeRequest>) {
        let ops = self.ops.clone();
        let events = self.events.clone();

        self.changes.spawn(async move {
            let _ = events.send(perform::perform(&ops, *request).await);
        });
    }

    fn find_matches(&mut self, listing: Listing) {
        let ops = self.ops.clone();

        self.in_background(async move {
            match perform::find_matches(&ops, &listing).await {
                Ok(ids) => Event::MatchesFound(listing, ids),
                Err(error) => Event::Finished(Err(error.to_string())),
            }
        });
    }

    /// Runs the work beside the loop, which then receives its event.
    fn in_background(&mut self, work: impl Future<Output = Event> + Send + 'static) {
        let events = self.events.clone();

        self.background.spawn(async move {
            let _ = events.send(work.await);
        });
    }

    /// Lends the terminal to the editor. `draft` is an error if the role could not be read.
    async fn edit(&mut self, draft: Result<Draft>) -> Result<()> {
        self.screen = None;
        let edited = match draft {
            Ok(draft) => editor::edit(draft).await,
            Err(error) => Err(error),
        };

        match edited {
            Ok(draft) => {
                // The edit may have taken minutes, and a notice expires by this clock.
                self.app.now = self.ops.now();
                self.app.show_notice("working out the effect");

                let ops = self.ops.clone();
                self.in_background(async move { editor::review(&ops, draft).await });
            }
            Err(error) => self.app.show_error(error),
        }

        self.take_screen()
    }

    fn use_theme(&mut self, name: String) {
        let theme = match Theme::choose(Some(&name)) {
            Ok(theme) => {
                self.app.show_notice(format!("theme: {name}"));
                theme
            }
            Err(error) => {
                self.app.show_error(error);
                Theme::fallback()
            }
        };

        // The name is taken even if its file is broken, so that the next press moves past it.
        self.app.theme = Theme { name, ..theme };
    }

    fn copy(&mut self, text: &str) -> Result<()> {
        if let Some(screen) = &mut self.screen {
            screen.copy(text).map_err(terminal_error)?;
        }

        let lines = counted(text.lines().count(), "line");
        self.app
            .show_notice(format!("{lines} sent to the terminal's clipboard"));
        Ok(())
    }

    async fn suspend(&mut self) -> Result<()> {
        // A stopped process cannot renew its lease, so the engine gives up its work first.
        self.screen = None;
        self.stop_engine().await;

        // This returns when the shell continues the process.
        raise(Signal::SIGTSTP).map_err(Error::unavailable)?;

        if let Err(error) = self.start_engine().await {
            self.app
                .show_error(format!("the engine stays off: {error}"));
        }
        self.take_screen()
    }

    fn take_screen(&mut self) -> Result<()> {
        self.last_frame = Buffer::default();
        let screen = Screen::take(self.capture_mouse).map_err(terminal_error)?;
        let screen = self.screen.insert(screen);

        let size = screen.terminal.size().map_err(terminal_error)?;
        update(&mut self.app, Event::Resize(size));
        Ok(())
    }

    async fn start_engine(&mut self) -> Result<()> {
        if !self.hosts_engine {
            return Ok(());
        }

        let engine = self.ops.start_engine(NodeKind::Console).await?;
        self.app.node = Some(engine.node.id);
        self.engine = Some(engine);
        Ok(())
    }

    async fn stop_engine(&mut self) {
        self.app.node = None;
        if let Some(engine) = self.engine.take() {
            engine.stop().await;
        }
    }

    async fn shut_down(mut self) {
        self.screen = None;
        self.background.shutdown().await;

        let last_changes = async { while self.changes.join_next().await.is_some() {} };
        let _ = timeout(QUIT_TIMEOUT, last_changes).await;

        let had_engine = self.engine.is_some();
        self.stop_engine().await;

        let is_demo = self.app.demo_status.is_some();
        if had_engine && !is_demo {
            report_interrupted_runs(&self.app);
        }
    }
}

fn report_interrupted_runs(app: &App) {
    let Some(overview) = &app.overview else {
        return;
    };

    for task in &overview.tasks {
        if let Some(run) = &task.last_run
            && run.status == RunStatus::Running
        {
            let name = printable(&task.name);
            let _ = writeln!(stderr(), "{name} was running; it resumes on any engine");
        }
    }
}
