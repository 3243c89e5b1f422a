//! The console's screens and keys, on data from the real engine.

mod lists;
mod repairs;
mod screens;

use crossterm::event::{KeyCode, KeyEvent};
use ratatui::{
    buffer::Buffer,
    layout::{Rect, Size},
};

use super::{
    actions::keys,
    io::{fetch::Fetcher, log::Log, perform},
    state::{app::App, command::Command, data_request::DataRequest, event::Event, row::Row},
    theme::Theme,
    update::update,
    view,
};
use crate::{
    ops::Ops,
    scenarios::world::{World, assert_has, user},
};

/// An outage with three operations waiting, a script that throws, and a contract about to end.
async fn troubled() -> World {
    let mut world = World::new().await;
    // Or the initialisation and the import would race to be the cause of the first accounts.
    world.settle().await;
    world
        .import(&[
            "1,Azure,Acacia,Sales",
            "2,Beige,Baobab,Legal",
            "3,Cyan,Catalpa,Sales",
        ])
        .await;
    world
        .ops
        .assign("bbaobab", "sales", None, Some("2026-03-01T12:30:00Z"))
        .await
        .unwrap();
    world.settle().await;
    world.ldap.down();
    world.advance("PT1M");
    world.apply("[[role]]\nname = \"vpn\"\ngrants.directory.groups.script = \"let tier = 3;\\nthrow `no group for tier ${tier}`\"").await;
    world
        .import(&["1,Azure,Acacia,\u{1b}[2JLegal", "2,Beige,Baobab,Legal"])
        .await;
    world.apply(&user("山田", r#"{ role = "employee" }"#)).await;
    world.settle().await;
    world.advance("PT2M");
    // What differs from one machine or run to the next.
    world.sql(
        "UPDATE operations SET actor = 'admin', error = regexp_replace(error, ':\\d+', ':389'); UPDATE runs SET actor = 'admin';
         UPDATE audit SET actor = 'admin' WHERE actor <> 'engine';
         UPDATE resources SET error = regexp_replace(error, ':\\d+', ':389')",
    );
    world
}

/// The console's own state, fetching and repairs, with each step awaited instead of run in the background.
struct Console {
    app: App,
    fetcher: Fetcher,
}

impl Console {
    async fn open(ops: &Ops, width: u16, height: u16) -> Self {
        let app = App::new(
            "db1/idm",
            Theme::load("default", None).unwrap(),
            keys::defaults(),
            Size::new(width, height),
            ops.now(),
        );
        let mut console = Self {
            app,
            fetcher: Fetcher {
                ops: ops.clone(),
                log: Log::default(),
            },
        };
        console.refresh().await;
        console
    }

    async fn refresh(&mut self) {
        update(&mut self.app, self.fetcher.overview().await.unwrap());
        self.fetch(None).await;
    }

    /// What the screen wishes for, unless it did so `before` too.
    async fn fetch(&mut self, before: Option<DataRequest>) {
        let Self { app, fetcher } = self;
        if let Some(slice) = app.data_request().rows.filter(|_| {
            before
                .as_ref()
                .is_none_or(|old| old.rows != app.data_request().rows)
        }) {
            update(app, fetcher.rows(slice).await.unwrap());
        }
        if let Some(of) = app.data_request().count.filter(|_| {
            before
                .as_ref()
                .is_none_or(|old| old.count != app.data_request().count)
        }) {
            update(app, fetcher.count(of).await.unwrap());
        }
        if let Some(topic) = app.data_request().detail.filter(|_| {
            before
                .as_ref()
                .is_none_or(|old| old.detail != app.data_request().detail)
        }) {
            update(app, fetcher.detail(topic).await.unwrap());
        }
    }

    /// Returns the last key's command, unless that was carried out here.
    async fn press(&mut self, keys: &str) -> Option<Command> {
        let mut left = None;
        for key in keys.chars() {
            let before = self.app.data_request();
            let ops = self.fetcher.ops.clone();
            match update(&mut self.app, Event::Key(key_event(key))) {
                Some(Command::Perform(repair)) => {
                    update(&mut self.app, perform::perform(&ops, *repair).await);
                    self.refresh().await;
                }
                Some(Command::FindMatches(of)) => {
                    let ids = perform::find_matches(&ops, &of).await.unwrap();
                    update(&mut self.app, Event::MatchesFound(of, ids));
                }
                other => left = other,
            }
            self.fetch(Some(before)).await;
        }
        left
    }

    #[track_caller]
    fn shows(&self, text: &str) {
        assert_has(screen(&self.app), text);
    }

    /// The account or user under the cursor.
    fn selected(&self) -> &str {
        match self.app.list.selected() {
            Some(Row::Operation(op)) => &op.account,
            Some(Row::User(user)) => &user.object.name,
            Some(Row::Value(value)) => &value.value,
            other => panic!("{other:?}"),
        }
    }
}

fn key_event(key: char) -> KeyEvent {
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

fn screen(app: &App) -> String {
    let mut buffer = Buffer::empty(Rect::new(0, 0, app.size.width, app.size.height));
    view::draw(app, &mut buffer);
    let line = |cells: &[ratatui::buffer::Cell]| {
        // The cell after a wide character is covered by it.
        let covered =
            |at: usize| at > 0 && unicode_width::UnicodeWidthStr::width(cells[at - 1].symbol()) > 1;
        (0..cells.len())
            .filter(|at| !covered(*at))
            .map(|at| cells[at].symbol())
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    buffer
        .content
        .chunks(app.size.width.into())
        .map(line)
        .collect::<Vec<_>>()
        .join("\n")
}
