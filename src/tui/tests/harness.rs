//! A console that a test drives by keys, and a repository with something to show.

use crossterm::event::{KeyCode, KeyEvent};
use ratatui::{
    buffer::{Buffer, Cell},
    layout::{Rect, Size},
};
use unicode_width::UnicodeWidthStr;

use crate::{
    ops::Ops,
    scenarios::world::{World, assert_has, user},
    tui::{
        actions::keys,
        io::{fetch::Fetcher, log::Log, perform},
        state::{app::App, command::Command, data_request::DataRequest, event::Event, row::Row},
        theme::Theme,
        update::update,
        view,
    },
};

const THROWING_ROLE: &str = r#"[[role]]
name = "vpn"
grants.directory.groups.script = "let tier = 3;\nthrow `no group for tier ${tier}`""#;

/// Replaces what differs from one machine or run to the next: the user's name and the port.
const MAKE_REPEATABLE: &str = r"
    UPDATE operations SET actor = 'admin', error = regexp_replace(error, ':\d+', ':389');
    UPDATE runs SET actor = 'admin';
    UPDATE audit SET actor = 'admin' WHERE actor <> 'engine';
    UPDATE resources SET error = regexp_replace(error, ':\d+', ':389')";

/// An outage with three operations waiting, a script that throws, and a contract about to end.
pub async fn troubled_world() -> World {
    // Without settling, the initialisation and the import would race to cause the first accounts.
    let mut world = World::new().await;
    world.settle().await;

    let rows = [
        "1,Azure,Acacia,Sales",
        "2,Beige,Baobab,Legal",
        "3,Cyan,Catalpa,Sales",
    ];
    world.import(&rows).await;
    world
        .ops
        .assign("bbaobab", "sales", None, Some("2026-03-01T12:30:00Z"))
        .await
        .unwrap();
    world.settle().await;

    // During the outage one user moves, one leaves and one joins. The mover's department holds an
    // escape sequence, and the joiner's name has wide characters.
    world.ldap.take_down();
    world.advance("PT1M");
    world.apply(THROWING_ROLE).await;
    let rows = ["1,Azure,Acacia,\u{1b}[2JLegal", "2,Beige,Baobab,Legal"];
    world.import(&rows).await;
    world.apply(&user("山田", r#"{ role = "employee" }"#)).await;
    world.settle().await;

    world.advance("PT2M");
    world.sql(MAKE_REPEATABLE);
    world
}

/// The console's own state, fetching and changes, with each step awaited instead of run in the
/// background.
pub struct Console {
    pub app: App,
    fetcher: Fetcher,
}

impl Console {
    pub async fn open(ops: &Ops, width: u16, height: u16) -> Self {
        let theme = Theme::load("default", None).unwrap();
        let size = Size::new(width, height);
        let app = App::new("db1/idm", theme, keys::defaults(), size, ops.now());
        let fetcher = Fetcher {
            ops: ops.clone(),
            log: Log::default(),
        };

        let mut console = Self { app, fetcher };
        console.refresh().await;
        console
    }

    pub async fn refresh(&mut self) {
        update(&mut self.app, self.fetcher.overview().await.unwrap());
        self.fetch(None).await;
    }

    /// Fetches what the screen asks for, except the parts that are the same in `previous`.
    pub async fn fetch(&mut self, previous: Option<DataRequest>) {
        let Self { app, fetcher } = self;
        let previous = previous.as_ref();

        // The request is read anew for each part, because each answer may change it.
        if let Some(rows) = app.data_request().rows
            && previous.is_none_or(|previous| previous.rows.as_ref() != Some(&rows))
        {
            update(app, fetcher.rows(rows).await.unwrap());
        }

        if let Some(listing) = app.data_request().count
            && previous.is_none_or(|previous| previous.count.as_ref() != Some(&listing))
        {
            update(app, fetcher.count(listing).await.unwrap());
        }

        if let Some(detail) = app.data_request().detail
            && previous.is_none_or(|previous| previous.detail.as_ref() != Some(&detail))
        {
            update(app, fetcher.detail(detail).await.unwrap());
        }
    }

    /// Presses a key for each character, as `key_event` reads them. Returns the last key's command,
    /// unless that was carried out here.
    pub async fn press(&mut self, keys: &str) -> Option<Command> {
        let mut unhandled = None;
        for key in keys.chars() {
            let previous = self.app.data_request();
            let ops = self.fetcher.ops.clone();

            match update(&mut self.app, Event::Key(key_event(key))) {
                Some(Command::Perform(change)) => {
                    update(&mut self.app, perform::perform(&ops, *change).await);
                    self.refresh().await;
                }
                Some(Command::FindMatches(listing)) => {
                    let ids = perform::find_matches(&ops, &listing).await.unwrap();
                    update(&mut self.app, Event::MatchesFound(listing, ids));
                }
                other => unhandled = other,
            }

            self.fetch(Some(previous)).await;
        }
        unhandled
    }

    /// What is drawn, as text without styles.
    pub fn screen(&self) -> String {
        let size = self.app.size;
        let mut buffer = Buffer::empty(Rect::new(0, 0, size.width, size.height));
        view::draw(&self.app, &mut buffer);

        let rows = buffer.content.chunks(size.width.into());
        let lines: Vec<String> = rows.map(row_text).collect();
        lines.join("\n")
    }

    #[track_caller]
    pub fn shows(&self, text: &str) {
        assert_has(self.screen(), text);
    }

    /// The account, user or value under the cursor.
    pub fn selected(&self) -> &str {
        match self.app.list.selected() {
            Some(Row::Operation(operation)) => &operation.account,
            Some(Row::User(user)) => &user.object.name,
            Some(Row::Value(value)) => &value.value,
            other => panic!("{other:?}"),
        }
    }
}

/// The key that a character stands for in a test.
pub fn key_event(key: char) -> KeyEvent {
    KeyEvent::from(match key {
        '\n' => KeyCode::Enter,
        '\t' => KeyCode::Tab,
        '⎋' => KeyCode::Esc,
        '↑' => KeyCode::Up,
        '↓' => KeyCode::Down,
        '←' => KeyCode::Left,
        '⇟' => KeyCode::PageDown,
        '⇞' => KeyCode::PageUp,
        '⌫' => KeyCode::Backspace,
        other => KeyCode::Char(other),
    })
}

fn row_text(cells: &[Cell]) -> String {
    let mut text = String::new();
    let mut is_covered = false;
    for cell in cells {
        if !is_covered {
            text.push_str(cell.symbol());
        }

        // A wide character covers the cell after it.
        is_covered = cell.symbol().width() > 1;
    }
    text.trim_end().to_owned()
}
