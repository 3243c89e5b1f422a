//! Moving about: long lists, filters, sorting, links and freezing.

use super::*;
use crate::{
    model::ids::OperationId,
    scenarios::world::Desk,
    tui::state::{
        columns::columns_of,
        links::{Link, links_of},
        listing::{Listing, Order, View},
    },
};

/// Every third has no family name, and the others share a few.
async fn crowd(count: usize) -> Desk {
    let desk = Desk::new().await;
    let user = |n: usize| {
        let family = if n.is_multiple_of(3) {
            String::new()
        } else {
            format!("family_name = 'F{}'", n % 7)
        };
        format!("[[user]]\nname = 'u{n:03}'\n{family}\n")
    };
    desk.apply(&(0..count).map(user).collect::<String>()).await;
    desk
}

#[tokio::test]
async fn a_long_list_is_walked_both_ways_in_any_order_without_a_gap() {
    let desk = crowd(160).await;
    for (keys, order) in [
        ("6", "name"),
        ("6ofull\n", "family_name"),
        ("6ofull\nofull\n", "family_name desc"),
    ] {
        let request = crate::ops::ListRequest {
            order_by: Some(order.into()),
            ..crate::ops::ListRequest::of(crate::ops::Collection::Users)
        };
        let expected: Vec<_> = desk
            .try_list(request)
            .await
            .unwrap()
            .iter()
            .map(|user| user["name"].as_str().unwrap().to_owned())
            .collect();
        let mut console = Console::open(&desk.ops, 80, 24).await;
        console.press(keys).await;
        for (position, name) in expected.iter().enumerate() {
            assert_eq!(
                (console.selected(), console.app.list.row_number()),
                (name.as_str(), Some(position + 1))
            );
            console.press("j").await;
        }
        console.press("gG").await;
        assert!(console.app.list.rows().len() < 100);
        for (position, name) in expected.iter().enumerate().rev() {
            assert_eq!(
                (console.selected(), console.app.list.row_number()),
                (name.as_str(), Some(position + 1))
            );
            console.press("k").await;
        }
    }
}

#[tokio::test]
async fn the_cursor_and_marks_stay_on_their_rows_however_many_come_and_go() {
    let desk = crowd(300).await;
    let mut console = Console::open(&desk.ops, 80, 24).await;
    console.press("6jj jj").await;
    desk.apply(
        &(0..400)
            .map(|n| format!("[[user]]\nname = 'a{n}'\n"))
            .collect::<String>(),
    )
    .await;
    console.refresh().await;
    assert_eq!(console.selected(), "u005");
    console.shows(" • u002");
    desk.ops
        .delete(crate::ops::Deletable::User, "u005")
        .await
        .unwrap();
    console.refresh().await;
    assert_eq!(console.selected(), "u006");
}

#[tokio::test]
async fn links_lead_from_an_operation_to_the_script_and_esc_leads_back() {
    let world = troubled().await;
    let mut console = Console::open(&world.ops, 80, 24).await;
    console.press("\n").await;
    assert_eq!(
        (console.app.view(), console.app.list.total()),
        (View::Operations, Some(3))
    );
    console.press("/aacacia\nl\n").await;
    console.shows("Users · aacacia");
    console.shows("idtop retry");
    console.press("lrole\n").await;
    console.shows("Roles · employee");
    console.press("lholders\n").await;
    assert_eq!(console.app.list.total(), Some(4));
    console.press("⎋⎋⎋").await;
    assert_eq!(
        (console.app.view(), console.selected()),
        (View::Operations, "aacacia")
    );
    console.press("⎋⎋j\n").await;
    console.shows("▸   2    throw");
    console.press("l\nl\n").await;
    assert_eq!(
        (console.app.view(), console.app.list.total()),
        (View::Dirty, Some(2))
    );
}

#[tokio::test]
async fn every_link_and_every_order_of_every_view_is_a_valid_query() {
    let world = troubled().await;
    let mut console = Console::open(&world.ops, 80, 24).await;
    let (mut waiting, mut seen): (Vec<_>, Vec<View>) =
        (View::TABS.map(Listing::of).into(), Vec::new());
    while let Some(listing) = waiting.pop() {
        console.app.follow(listing.clone());
        console.fetch(None).await;
        assert_eq!(console.app.list.filter_error, None, "{listing:?}");
        if !seen.contains(&listing.view) && console.app.list.selected().is_some() {
            seen.push(listing.view);
            waiting.extend(
                console
                    .app
                    .list
                    .rows()
                    .take(4)
                    .flat_map(links_of)
                    .map(|Link { listing, .. }| listing),
            );
            let orders = columns_of(listing.view).iter().filter_map(|column| {
                Some(Order {
                    path: column.sort_path?,
                    descending: true,
                })
            });
            waiting.extend(orders.map(|order| Listing {
                order: Some(order),
                ..listing.clone()
            }));
        }
    }
    assert!(seen.len() >= 10, "{seen:?}");
}

#[tokio::test]
async fn a_filter_is_text_or_a_query_and_a_frozen_view_stands_still() {
    let world = troubled().await;
    let mut console = Console::open(&world.ops, 80, 24).await;
    for (keys, expected) in [
        ("6/catalpa CYAN\n", "ccatalpa"),
        ("⎋/extension/department = 'Legal'\n", "bbaobab"),
        ("2/kind = 'add'\n", "山田"),
        ("3/state = 'historic'\n3⎋/crm\n", "crm"),
    ] {
        console.press(keys).await;
        assert_eq!(
            (console.selected(), console.app.list.total()),
            (expected, Some(1))
        );
    }
    console.press("2⎋/knd = 'add'\n").await;
    console.shows("did you mean \"kind\"?");

    console.press("⎋z").await;
    let Some(Row::Operation(first)) = console.app.list.selected() else {
        panic!()
    };
    let id: OperationId = first.id;
    world.ops.cancel(&[id]).await.unwrap();
    console.refresh().await;
    console.shows("3 open");
    let Some(Command::Copy(text)) = console.press("y").await else {
        panic!()
    };
    assert_has(&text, &format!("#{id} modify directory/aacacia\nerror"));
    console.press("z").await;
    console.refresh().await;
    console.shows("2 open");
}

#[tokio::test]
async fn a_key_typed_ahead_of_a_jump_changes_no_row_on_the_way() {
    let desk = crowd(300).await;
    let mut console = Console::open(&desk.ops, 80, 24).await;
    console.press("6").await;
    for key in "Gx".chars() {
        update(&mut console.app, Event::Key(key_event(key)));
    }
    assert_eq!(console.app.dialog, None);
    console.shows("the rows were still loading");
}

#[tokio::test]
async fn clearing_a_filter_keeps_the_row_and_no_key_narrows_or_widens_a_choice_unasked() {
    let desk = crowd(300).await;
    let mut console = Console::open(&desk.ops, 80, 24).await;
    console.press("6/u25\njj⎋").await;
    assert_eq!(
        (console.selected(), console.app.list.listing.filter.as_str()),
        ("u252", "")
    );
    console.press("* x").await;
    console.shows("Disable 300 users?");
    console.shows("no filter is set");
    console.press("⎋2/nobody\nr").await;
    console.shows("no operation, group or user is selected");
}
