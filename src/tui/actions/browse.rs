//! The actions that change nothing in the repository.

use crate::tui::state::{
    app::App,
    columns::columns_of,
    command::Command,
    dialog::{Dialog, Page},
    links::{Link, links_of},
    listing::{Listing, Order, View},
    picker::{Choice, Pick, Picker},
    text_field::TextField,
};

type Outcome = Option<Command>;

pub fn go(app: &mut App) -> Outcome {
    if links_of(app.list.selected()?).is_empty() {
        details(app)
    } else {
        first_link(app)
    }
}

pub fn first_link(app: &mut App) -> Outcome {
    let Link { listing, .. } = links_of(app.list.selected()?).into_iter().next()?;
    app.follow(listing);
    None
}

pub fn links(app: &mut App) -> Outcome {
    let links = app.list.selected().map(links_of).unwrap_or_default();
    let choices = links.into_iter().map(
        |Link {
             label: words,
             listing,
         }| Choice::new(words, listing.view, Pick::Go(listing)),
    );
    pick(
        app,
        "Go to",
        choices.collect(),
        "nothing leads on from here",
    )
}

pub fn pick(app: &mut App, title: &str, choices: Vec<Choice>, otherwise: &str) -> Outcome {
    if choices.is_empty() {
        app.show_notice(otherwise);
    } else {
        app.dialog = Some(Dialog::Picker(Picker::among(title, choices)));
    }
    None
}

pub fn details(app: &mut App) -> Outcome {
    app.dialog = Some(Dialog::Page(Page::Details(app.list.selected()?.id()), 0));
    None
}

pub fn help(app: &mut App) -> Outcome {
    app.dialog = Some(Dialog::Page(Page::Help, 0));
    None
}

pub fn log(app: &mut App) -> Outcome {
    app.follow(Listing::of(View::Log));
    None
}

pub fn filter(app: &mut App) -> Outcome {
    app.dialog = Some(Dialog::Filter(TextField::with_text(
        &app.list.listing.filter,
    )));
    None
}

pub fn finished(app: &mut App) -> Outcome {
    app.change_listing(|listing| listing.finished = !listing.finished);
    None
}

/// Picking the column that it is sorted by turns the order round.
pub fn sort(app: &mut App) -> Outcome {
    let current = app.list.listing.order;
    let by_column = columns_of(app.view()).iter().filter_map(|column| {
        let descending = current
            == Some(Order {
                path: column.sort_path?,
                descending: false,
            });
        let order = Order {
            path: column.sort_path?,
            descending,
        };
        Some(Choice::new(
            column.heading.to_lowercase(),
            if descending {
                "descending"
            } else {
                "ascending"
            },
            Pick::Order(Some(order)),
        ))
    });
    let usual = current.map(|_| Choice::new("usual order", "", Pick::Order(None)));
    pick(
        app,
        "Sort by",
        by_column.chain(usual).collect(),
        "this list has one order",
    )
}

pub fn mark(app: &mut App) -> Outcome {
    let row = app.list.selected()?.clone();
    if app.list.all_marked {
        app.show_error(format!(
            "all are marked; to leave one out, change the filter with {}",
            app.keys.label("filter")
        ));
        return None;
    }
    if app.list.marks.remove(&row.id()).is_none() {
        app.list.marks.insert(row.id(), row);
    }
    app.list.move_cursor(1, app.list_height());
    None
}

pub fn mark_all(app: &mut App) -> Outcome {
    app.list.marks.clear();
    app.list.all_marked = !app.list.all_marked;
    None
}

pub fn freeze(app: &mut App) -> Outcome {
    app.frozen_at = if app.frozen_at.is_some() {
        None
    } else {
        Some(app.now)
    };
    None
}

/// Undoes one thing at a time.
pub fn back(app: &mut App) -> Outcome {
    app.notice = None;
    if app.list.has_marks() {
        app.list.unmark();
    } else if !app.list.listing.filter.is_empty() {
        app.change_listing(|listing| listing.filter.clear());
    } else if let Some(earlier) = app.history.pop() {
        app.enter(earlier);
    } else {
        app.frozen_at = None;
    }
    None
}

pub fn next_view(app: &mut App) -> Outcome {
    turn(app, 1)
}

pub fn previous_view(app: &mut App) -> Outcome {
    turn(app, View::TABS.len() - 1)
}

fn turn(app: &mut App, by: usize) -> Outcome {
    let current = View::TABS.iter().position(|tab| *tab == app.view().tab())?;
    app.show_tab(View::TABS[(current + by) % View::TABS.len()]);
    None
}

pub fn next_theme(app: &mut App) -> Outcome {
    let next = app
        .themes
        .iter()
        .position(|name| *name == app.theme.name)
        .map_or(0, |at| at + 1);
    app.themes
        .get(next)
        .or(app.themes.first())
        .cloned()
        .map(Command::UseTheme)
}
