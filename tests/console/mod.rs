//! The console's screens and keys, on data from the real engine.

use crossterm::event::{KeyCode, KeyEvent};
use proptest::prelude::*;
use ratatui::{
    buffer::Buffer,
    layout::{Rect, Size},
};

use super::{
    app::{App, Command, View},
    data,
    theme::Theme,
    update::{Event, update},
    view,
};
use crate::{
    model::ids::OperationId,
    scenarios::world::{World, assert_has, user},
};

/// An outage with three operations waiting, a script that throws, and a contract about to end.
async fn troubled() -> World {
    let mut world = World::new().await;
    world.import(&["1,Azure,Acacia,Sales", "2,Beige,Baobab,Legal", "3,Cyan,Catalpa,Sales"]).await;
    world.ops.assign("bbaobab", "sales", None, Some("2026-03-01T12:30:00Z")).await.unwrap();
    world.settle().await;
    world.ldap.down();
    world.advance("PT1M");
    world.apply("[[role]]\nname = \"vpn\"\ngrants.directory.groups.script = \"let tier = 3;\\nthrow `no group for tier ${tier}`\"").await;
    world.import(&["1,Azure,Acacia,\u{1b}[2JLegal", "2,Beige,Baobab,Legal"]).await;
    world.apply(&user("山田", r#"{ role = "employee" }"#)).await;
    world.settle().await;
    world.advance("PT2M");
    // What differs from one machine or run to the next.
    world.sql(
        "UPDATE operations SET actor = 'admin', error = regexp_replace(error, ':\\d+', ':389'); UPDATE runs SET actor = 'admin';
         UPDATE resources SET error = regexp_replace(error, ':\\d+', ':389')",
    );
    world
}

struct Console<'a> {
    app: App,
    world: &'a World,
}

impl<'a> Console<'a> {
    async fn open(world: &'a World, width: u16, height: u16) -> Self {
        let app = App::new(
            "db1/idm",
            Theme::load("default", None).unwrap(),
            Size::new(width, height),
            world.ops.now(),
        );
        let mut console = Self { app, world };
        console.fetch().await;
        console
    }

    async fn fetch(&mut self) {
        let snapshot = data::snapshot(&self.world.ops, self.app.wanted()).await.unwrap();
        update(&mut self.app, Event::Data(Box::new(snapshot)));
    }

    /// Returns the command of the last key.
    async fn press(&mut self, keys: &str) -> Option<Command> {
        let mut command = None;
        for key in keys.chars() {
            command = update(&mut self.app, Event::Key(key_event(key)));
            self.fetch().await;
        }
        command
    }
}

fn key_event(key: char) -> KeyEvent {
    KeyEvent::from(match key {
        '\n' => KeyCode::Enter,
        '\t' => KeyCode::Tab,
        '\u{1b}' => KeyCode::Esc,
        other => KeyCode::Char(other),
    })
}

fn screen(app: &App) -> String {
    let mut buffer = Buffer::empty(Rect::new(0, 0, app.size.width, app.size.height));
    view::draw(app, &mut buffer);
    let line = |cells: &[ratatui::buffer::Cell]| {
        // The cell after a wide character is covered by it.
        let covered = |at: usize| at > 0 && unicode_width::UnicodeWidthStr::width(cells[at - 1].symbol()) > 1;
        (0..cells.len())
            .filter(|at| !covered(*at))
            .map(|at| cells[at].symbol())
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    buffer.content.chunks(app.size.width.into()).map(line).collect::<Vec<_>>().join("\n")
}

#[tokio::test]
async fn each_view_looks_as_it_should() {
    let world = troubled().await;
    for (width, height) in [(80, 24), (160, 48)] {
        let mut console = Console::open(&world, width, height).await;
        for (name, keys) in
            [("overview", "1"), ("operations", "2"), ("dirty", "3"), ("tasks", "4G"), ("help", "2?")]
        {
            console.press(keys).await;
            insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
                insta::assert_snapshot!(format!("{name}_{width}x{height}"), screen(&console.app));
            });
        }
    }
}

#[tokio::test]
async fn keys_lead_from_the_trouble_to_its_repair() {
    let world = troubled().await;
    let mut console = Console::open(&world, 80, 24).await;
    for (key, task) in [("s", "validity scan"), ("d", "drain"), ("f", "shadow refresh")] {
        assert_eq!(console.press(key).await, Some(Command::RunTask(task.into())));
    }
    assert_eq!(console.press("r").await, Some(Command::Retry(None)));
    console.press("\n").await;
    assert_eq!((console.app.view, console.app.list().total()), (View::Operations, 3));

    // The cursor stays on its operation when the one above it goes.
    let Some(Command::Retry(Some(second))) = console.press("jr").await else { panic!() };
    world.ops.cancel(&[OperationId(second[0].0 - 1)]).await.unwrap();
    console.fetch().await;
    assert_eq!(
        (console.app.list().cursor, console.press("r").await),
        (0, Some(Command::Retry(Some(second.clone()))))
    );
    assert_eq!(console.press("x\n").await, None);
    assert_eq!(console.press("xy").await, Some(Command::Cancel(second)));
    console.press("\u{1b}").await;
    assert_eq!(console.app.view, View::Overview);

    console.press("2/CATALPA\n").await;
    assert_eq!(console.app.list().total(), 1);
    console.press("\u{1b}/kind = 'add'\n").await;
    assert_has(screen(&console.app), "山田");
    console.press("\u{1b}/knd = 'add'\n").await;
    assert_has(screen(&console.app), "did you mean \"kind\"?");

    update(&mut console.app, Event::Lost("the database cannot be reached".into()));
    assert_eq!(update(&mut console.app, Event::Key(key_event('R'))), None);
    assert_has(screen(&console.app), "database lost");
    console.app.read_only = true;
    assert_eq!(console.press("1s").await, None);
    assert!(!screen(&console.app).contains("s scan"));
}

#[tokio::test]
async fn any_keys_at_any_size_draw_without_a_control_character() {
    let world = troubled().await;
    let mut console = Console::open(&world, 80, 24).await;
    let mut snapshots = Vec::new();
    for view in ["1", "2", "3", "4"] {
        console.press(view).await;
        snapshots.push(data::snapshot(&world.ops, console.app.wanted()).await.unwrap());
    }
    let size = prop_oneof![(1..12u16, 1..8u16), (1..130u16, 1..40u16)];
    let steps = prop::collection::vec(("[1234jkgGxenay?/ \n\t\u{1b}é]", size), 1..25);
    let mut runner = crate::scenarios::support::seeded(200);
    let result = runner.run(&(steps, any::<bool>()), |(steps, ascii)| {
        let mut app =
            App { ascii, ..App::new("db", console.app.theme.clone(), Size::new(80, 24), console.app.now) };
        for (key, (width, height)) in steps {
            let snapshot = snapshots[app.view as usize].clone();
            update(&mut app, Event::Data(Box::new(snapshot)));
            update(&mut app, Event::Key(key_event(key.chars().next().unwrap())));
            update(&mut app, Event::Resize(Size::new(width, height)));
            let shown = screen(&app).replace('\n', "");
            prop_assert!(!shown.contains(char::is_control) && (!ascii || shown.is_ascii()), "{}", shown);
        }
        Ok(())
    });
    result.unwrap();
}

#[test]
fn the_manual_lists_every_key() {
    for binding in super::actions::BINDINGS {
        let keys: Vec<String> = binding.keys.iter().map(|key| format!("`{key}`")).collect();
        let views: Vec<String> = binding.views.iter().map(View::to_string).collect();
        let views = if views.is_empty() { "all".to_owned() } else { views.join(", ") };
        assert_has(
            include_str!("../../docs/console.md"),
            &format!("| {} | {views} | {} |", keys.join(" "), binding.help),
        );
    }
}
