//! Takes the terminal and gives it back, whatever happens in between.

use std::{
    io::{self, BufWriter, IsTerminal, Stdout},
    mem::ManuallyDrop,
    sync::mpsc,
};

use crossterm::{
    clipboard::CopyToClipboard,
    cursor,
    event::{
        self, DisableBracketedPaste, DisableMouseCapture, EnableBracketedPaste, EnableMouseCapture,
    },
    execute,
    terminal::{
        Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode,
        enable_raw_mode,
    },
};
use ratatui::{Terminal, backend::CrosstermBackend};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use crate::{Error, Result};

pub fn require_terminal() -> Result<()> {
    if io::stdin().is_terminal() && io::stdout().is_terminal() {
        Ok(())
    } else {
        Err(Error::unavailable(
            "the console needs a terminal; `idtop serve` runs without one, and `idtop --help` lists the commands",
        ))
    }
}

pub fn locale_is_utf8() -> bool {
    let locale = ["LC_ALL", "LC_CTYPE", "LANG"]
        .into_iter()
        .find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()));
    locale.is_some_and(|locale| {
        locale
            .to_ascii_lowercase()
            .replace('-', "")
            .contains("utf8")
    })
}

/// The terminal in raw mode, on its alternate screen, until this is dropped.
pub struct Screen {
    /// Its own `drop` would print, which panics once the terminal is gone.
    pub terminal: ManuallyDrop<Terminal<CrosstermBackend<BufWriter<Stdout>>>>,
}

impl Screen {
    pub fn take(mouse: bool) -> io::Result<Self> {
        // Under NO_COLOR crossterm would drop bold and reverse too. The colourless theme does that job.
        crossterm::style::force_color_output(true);
        let screen = Self {
            terminal: ManuallyDrop::new(Terminal::new(CrosstermBackend::new(
                BufWriter::with_capacity(64 << 10, io::stdout()),
            ))?),
        };
        enable_raw_mode()?;
        execute!(
            io::stdout(),
            EnterAlternateScreen,
            EnableBracketedPaste,
            Clear(ClearType::All)
        )?;
        if mouse {
            execute!(io::stdout(), EnableMouseCapture)?;
        }
        Ok(screen)
    }

    /// Through the terminal (OSC 52), so that it reaches the clipboard at the far end of SSH.
    pub fn copy(&mut self, text: &str) -> io::Result<()> {
        execute!(
            self.terminal.backend_mut(),
            CopyToClipboard::to_clipboard_from(text)
        )
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            give_back();
        }
    }
}

fn give_back() {
    let _ = execute!(
        io::stdout(),
        DisableMouseCapture,
        DisableBracketedPaste,
        LeaveAlternateScreen,
        cursor::Show
    );
    let _ = disable_raw_mode();
}

/// A panic of the console restores the terminal first. A worker's is caught and shown as an error instead.
pub fn guard_against_panics() {
    let console = std::thread::current().id();
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if std::thread::current().id() == console {
            give_back();
            report(panic);
        }
    }));
}

/// Reads one event for each `request`, so that nothing is read while an editor or the shell has the terminal.
pub struct Input {
    pub events: UnboundedReceiver<io::Result<event::Event>>,
    requests: mpsc::Sender<()>,
}

impl Input {
    /// The thread is never joined: crossterm's reader may spin once the terminal is gone.
    pub fn start() -> Self {
        let ((sender, events), (requests, requested)) = (unbounded_channel(), mpsc::channel());
        std::thread::spawn(
            move || while requested.recv().is_ok() && sender.send(event::read()).is_ok() {},
        );
        Self { events, requests }
    }

    pub fn request(&self) {
        let _ = self.requests.send(());
    }
}
