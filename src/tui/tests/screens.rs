//! What is drawn.

use crossterm::event::{KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use ratatui::layout::{Position, Size};
use test_support::Dice;

use super::harness::{Console, key_event, troubled_world};
use crate::{
    scenarios::world::TestRepo,
    tui::{
        actions::{ACTIONS, Action},
        state::{event::Event, listing::View},
        update::update,
    },
};

/// A key that is listed several times is pressed more often.
const RANDOM_KEYS: &str = "12345678jjkgGxxceaunywtmrlllho*zp?/:  \n\n\n\t⎋⎋⎋↑↓←⇟⇞⌫é山";

#[tokio::test]
async fn each_view_looks_as_it_should() {
    let world = troubled_world().await;

    for (width, height) in [(80, 24), (160, 48)] {
        for (name, keys) in [
            ("overview", "1"),
            ("operations", "2"),
            ("dirty", "3"),
            ("tasks", "4G"),
            ("resources", "5"),
            ("users", "6"),
            ("roles", "7jj"),
            ("audit", "8/user\n"),
            ("help", "2?"),
            ("palette", "5:re"),
            ("question", "2  x"),
        ] {
            let mut console = Console::open(&world.ops, width, height).await;
            console.press(keys).await;

            let snapshot = format!("{name}_{width}x{height}");
            insta::with_settings!({
                prepend_module_to_snapshot => false,
                omit_expression => true
            }, {
                insta::assert_snapshot!(snapshot, console.screen());
            });
        }
    }
}

#[tokio::test]
async fn an_empty_repository_says_how_to_begin_in_every_view() {
    let desk = TestRepo::new().await;
    let mut console = Console::open(&desk.ops, 80, 24).await;

    for (key, advice) in [
        ("1", "idtop apply FOLDER"),
        ("2", "Nothing is waiting"),
        ("3", "No role gives"),
        ("4", "validity scan"),
        ("5", "Define a source"),
        ("6", "idtop reconcile"),
        ("7", "Define one in a file"),
        ("8", "Nothing has happened"),
    ] {
        console.press(key).await;
        console.shows(advice);
    }
}

#[tokio::test]
async fn any_keys_at_any_size_draw_without_a_control_character() {
    let world = troubled_world().await;
    let mut dice = Dice::new();
    let keys: Vec<char> = RANDOM_KEYS.chars().collect();

    for round in 0..6 {
        let mut console = Console::open(&world.ops, 80, 24).await;
        console.app.ascii = round % 3 == 0;

        for _ in 0..120 {
            let previous = console.app.data_request();
            let point = random_point(&mut dice);
            let event = random_event(&mut dice, &keys, point);

            // No command is carried out, so that every round has the same trouble to look at.
            update(&mut console.app, event);
            console.fetch(Some(previous)).await;

            let random_size = Size::new(point.x + 1, point.y + 1);
            let usual_size = console.app.size;
            for size in [random_size, Size::new(1, 1), usual_size] {
                update(&mut console.app, Event::Resize(size));

                let shown = console.screen().replace('\n', "");
                assert!(!shown.contains(char::is_control), "{shown}");
                assert!(!console.app.ascii || shown.is_ascii(), "{shown}");
            }
        }
    }
}

/// A point on a tiny, a small or a large screen.
fn random_point(dice: &mut Dice) -> Position {
    let (width, height) = dice.pick(&[(12, 8), (30, 14), (130, 40), (130, 40)]);
    let column = dice.below(width) as u16;
    let row = dice.below(height) as u16;

    Position::new(column, row)
}

/// Mostly one of the keys, and now and then a paste or the mouse at `point`.
fn random_event(dice: &mut Dice, keys: &[char], point: Position) -> Event {
    let kind = dice.pick(&[
        MouseEventKind::Down(MouseButton::Left),
        MouseEventKind::ScrollDown,
    ]);

    match dice.below(12) {
        0 => Event::Paste("\u{1b}[2J山\r".into()),
        1 => Event::Mouse(MouseEvent {
            kind,
            column: point.x,
            row: point.y,
            modifiers: KeyModifiers::NONE,
        }),
        _ => Event::Key(key_event(dice.pick(keys))),
    }
}

#[test]
fn the_manual_lists_the_keys_of_the_action_table() {
    let table: String = ACTIONS.iter().map(manual_row).collect();

    assert!(
        include_str!("../../../docs/console.md").contains(&table),
        "docs/console.md should have:\n{table}"
    );
}

/// The action's row in the manual's table of keys.
fn manual_row(action: &Action) -> String {
    let keys: Vec<String> = action
        .default_keys()
        .map(|key| format!("`{key}`"))
        .collect();
    let keys = keys.join(" ");

    let views = match action.views.len() {
        0 => "all".to_owned(),
        8.. => "lists".to_owned(),
        _ => {
            let names: Vec<String> = action.views.iter().map(View::to_string).collect();
            names.join(", ")
        }
    };

    format!(
        "| {keys} | `{}` | {views} | {} |\n",
        action.name, action.help
    )
}
