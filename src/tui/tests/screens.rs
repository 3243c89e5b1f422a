//! What is drawn.

use crossterm::event::{KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use test_support::Dice;

use super::*;
use crate::{
    scenarios::world::Desk,
    tui::{actions::ACTIONS, state::listing::View},
};

#[tokio::test]
async fn each_view_looks_as_it_should() {
    let world = troubled().await;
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
            insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
                insta::assert_snapshot!(format!("{name}_{width}x{height}"), screen(&console.app));
            });
        }
    }
}

#[tokio::test]
async fn an_empty_repository_says_how_to_begin_in_every_view() {
    let desk = Desk::new().await;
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
    let world = troubled().await;
    let mut dice = Dice::new();
    let keys: Vec<char> = "12345678jjkgGxxceaunywtmrlllho*zp?/:  \n\n\n\t⎋⎋⎋↑↓←⇟⇞⌫é山"
        .chars()
        .collect();
    for round in 0..6 {
        let mut console = Console::open(&world.ops, 80, 24).await;
        console.app.ascii = round % 3 == 0;
        for _ in 0..120 {
            let before = console.app.data_request();
            let (width, height) = dice.pick(&[(12, 8), (30, 14), (130, 40), (130, 40)]);
            let column = dice.below(width) as u16;
            let row = dice.below(height) as u16;
            let kind = dice.pick(&[
                MouseEventKind::Down(MouseButton::Left),
                MouseEventKind::ScrollDown,
            ]);
            let event = match dice.below(12) {
                0 => Event::Paste("\u{1b}[2J山\r".into()),
                1 => Event::Mouse(MouseEvent {
                    kind,
                    column,
                    row,
                    modifiers: KeyModifiers::NONE,
                }),
                _ => Event::Key(key_event(dice.pick(&keys))),
            };
            // Nothing is carried out, so that every round has the same trouble to look at.
            update(&mut console.app, event);
            console.fetch(Some(before)).await;
            let size = console.app.size;
            for size in [Size::new(column + 1, row + 1), Size::new(1, 1), size] {
                update(&mut console.app, Event::Resize(size));
                let shown = screen(&console.app).replace('\n', "");
                assert!(
                    !shown.contains(char::is_control) && (!console.app.ascii || shown.is_ascii()),
                    "{shown}"
                );
            }
        }
    }
}

#[test]
fn the_manual_lists_the_keys_of_the_action_table() {
    let row = |action: &crate::tui::actions::Action| {
        let keys: Vec<String> = action
            .keys
            .split(' ')
            .map(|key| format!("`{key}`"))
            .collect();
        let views = match action.views.len() {
            0 => "all".to_owned(),
            8.. => "lists".to_owned(),
            _ => action
                .views
                .iter()
                .map(View::to_string)
                .collect::<Vec<_>>()
                .join(", "),
        };
        format!(
            "| {} | `{}` | {views} | {} |\n",
            keys.join(" "),
            action.name,
            action.help
        )
    };
    let table: String = ACTIONS.iter().map(row).collect();
    assert!(
        include_str!("../../../docs/console.md").contains(&table),
        "docs/console.md should have:\n{table}"
    );
}
