//! Takes the terminal, reads its input, and gives it back whatever happens in between.

use std::{
    io::{self, BufWriter, IsTerminal, Stdout},
    mem::ManuallyDrop,
    panic,
    sync::mpsc,
    thread,
};

use crossterm::{
    clipboard::CopyToClipboard,
    cursor,
    event::{
        self, DisableBracketedPaste, DisableMouseCapture, EnableBracketedPaste, EnableMouseCapture,
        Event as TerminalEvent, KeyEventKind,
    },
    execute,
    style::force_color_output,
    terminal::{
        Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode,
        enable_raw_mode,
    },
};
use ratatui::{Terminal, backend::CrosstermBackend, layout::Size};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use crate::{
    Error, Result,
    error::describe_io_error,
    tui::{config::first_set_variable, state::event::Event},
};

/// Large enough for a whole frame to reach the terminal in one write.
const OUTPUT_BUFFER_BYTES: usize = 64 * 1024;

pub fn require_terminal() -> Result<()> {
    if io::stdin().is_terminal() && io::stdout().is_terminal() {
        return Ok(());
    }

    Err(Error::unavailable(
        "the console needs a terminal; `idtop serve` runs without one, and `idtop --help` lists \
         the commands",
    ))
}

pub fn terminal_error(error: io::Error) -> Error {
    Error::unavailable(format!(
        "cannot use the terminal: {}",
        describe_io_error(&error)
    ))
}

pub fn locale_is_utf8() -> bool {
    let Some(locale) = first_set_variable(&["LC_ALL", "LC_CTYPE", "LANG"]) else {
        return false;
    };

    let normalised = locale.to_ascii_lowercase().replace('-', "");
    normalised.contains("utf8")
}

/// The terminal in raw mode, on its alternate screen, until this is dropped.
pub struct Screen {
    /// It is never dropped, because its `drop` prints, which panics once the terminal is gone.
    pub terminal: ManuallyDrop<Terminal<CrosstermBackend<BufWriter<Stdout>>>>,
}

impl Screen {
    pub fn take(capture_mouse: bool) -> io::Result<Self> {
        // Under NO_COLOR, crossterm would drop bold and reverse along with the colours. The
        // colourless theme honours the variable instead.
        force_color_output(true);

        // The value exists before the modes change, so that an error below restores them.
        let output = BufWriter::with_capacity(OUTPUT_BUFFER_BYTES, io::stdout());
        let terminal = Terminal::new(CrosstermBackend::new(output))?;
        let screen = Self {
            terminal: ManuallyDrop::new(terminal),
        };

        enable_raw_mode()?;
        execute!(
            io::stdout(),
            EnterAlternateScreen,
            EnableBracketedPaste,
            Clear(ClearType::All)
        )?;
        if capture_mouse {
            execute!(io::stdout(), EnableMouseCapture)?;
        }

        Ok(screen)
    }

    /// Copies through the terminal (OSC 52), which reaches the clipboard at the far end of SSH too.
    pub fn copy(&mut self, text: &str) -> io::Result<()> {
        execute!(
            self.terminal.backend_mut(),
            CopyToClipboard::to_clipboard_from(text)
        )
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // In a panic, the hook has restored the terminal already.
        if !thread::panicking() {
            restore();
        }
    }
}

fn restore() {
    let _ = execute!(
        io::stdout(),
        DisableMouseCapture,
        DisableBracketedPaste,
        LeaveAlternateScreen,
        cursor::Show
    );
    let _ = disable_raw_mode();
}

/// Makes a panic of the calling thread restore the terminal before it is reported. A worker's panic
/// prints nothing, because it is caught and shown as an error.
pub fn install_panic_hook() {
    let console_thread = thread::current().id();
    let report = panic::take_hook();

    panic::set_hook(Box::new(move |info| {
        if thread::current().id() == console_thread {
            restore();
            report(info);
        }
    }));
}

/// Reads one event for each `request`, so that nothing is read while an editor or the shell has the
/// terminal.
pub struct Input {
    pub events: UnboundedReceiver<io::Result<Event>>,
    requests: mpsc::Sender<()>,
}

impl Input {
    pub fn start() -> Self {
        let (sender, events) = unbounded_channel();
        let (requests, requested) = mpsc::channel();

        // Nothing joins the thread, because crossterm's reader may spin once the terminal is gone.
        thread::spawn(move || {
            while requested.recv().is_ok() {
                let event = event::read().map(console_event);
                if sender.send(event).is_err() {
                    break;
                }
            }
        });

        Self { events, requests }
    }

    pub fn request(&self) {
        let _ = self.requests.send(());
    }
}

fn console_event(event: TerminalEvent) -> Event {
    match event {
        TerminalEvent::Key(key) if key.kind != KeyEventKind::Release => Event::Key(key),
        TerminalEvent::Paste(text) => Event::Paste(text),
        TerminalEvent::Mouse(mouse) => Event::Mouse(mouse),
        TerminalEvent::Resize(width, height) => Event::Resize(Size::new(width, height)),
        _ => Event::Tick,
    }
}
