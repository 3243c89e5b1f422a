//! The actions that change nothing in the repository.

use crate::tui::state::{
    app::App,
    columns::columns_of,
    command::Command,
    dialog::{Dialog, Page},
    links::links_of,
    listing::{Listing, Order, View},
    picker::{Choice, Pick, Picker},
    text_field::TextField,
};

/// Follows the selected row's first link or, if it has none, shows its details.
pub fn go(app: &mut App) -> Option<Command> {
    let row = app.list.selected()?;

    if links_of(row).is_empty() {
        details(app)
    } else {
        first_link(app)
    }
}

pub fn first_link(app: &mut App) -> Option<Command> {
    let row = app.list.selected()?;
    let link = links_of(row).into_iter().next()?;

    app.follow(link.listing);
    None
}

pub fn links(app: &mut App) -> Option<Command> {
    let links = app.list.selected().map(links_of).unwrap_or_default();
    if links.is_empty() {
        app.show_notice("nothing leads on from here");
        return None;
    }

    let mut choices = Vec::new();
    for link in links {
        let view = link.listing.view;
        choices.push(Choice::new(link.label, view, Pick::Follow(link.listing)));
    }

    app.dialog = Some(Dialog::Picker(Picker::with_choices("Go to", choices)));
    None
}

pub fn details(app: &mut App) -> Option<Command> {
    let id = app.list.selected()?.id();
    app.dialog = Some(Dialog::Page {
        page: Page::Details(id),
        scroll: 0,
    });
    None
}

pub fn help(app: &mut App) -> Option<Command> {
    app.dialog = Some(Dialog::Page {
        page: Page::Help,
        scroll: 0,
    });
    None
}

pub fn log(app: &mut App) -> Option<Command> {
    app.follow(Listing::of(View::Log));
    None
}

pub fn filter(app: &mut App) -> Option<Command> {
    let field = TextField::with_text(&app.list.listing.filter);
    app.dialog = Some(Dialog::Filter(field));
    None
}

pub fn finished(app: &mut App) -> Option<Command> {
    app.change_listing(|listing| listing.finished = !listing.finished);
    None
}

pub fn sort(app: &mut App) -> Option<Command> {
    let current = app.list.listing.order;

    let mut choices = Vec::new();
    for column in columns_of(app.view()) {
        let Some(path) = column.sort_path else {
            continue;
        };

        // Picking the column that the list is sorted by turns the order round.
        let descending = current.is_some_and(|order| order.path == path && !order.descending);
        let note = if descending {
            "descending"
        } else {
            "ascending"
        };
        let pick = Pick::Sort(Some(Order { path, descending }));
        choices.push(Choice::new(column.heading.to_lowercase(), note, pick));
    }
    if current.is_some() {
        choices.push(Choice::new("usual order", "", Pick::Sort(None)));
    }

    if choices.is_empty() {
        app.show_notice("this list has one order");
    } else {
        app.dialog = Some(Dialog::Picker(Picker::with_choices("Sort by", choices)));
    }
    None
}

/// Marks or unmarks the selected row, and moves on to the next.
pub fn mark(app: &mut App) -> Option<Command> {
    let row = app.list.selected()?.clone();

    if app.list.all_marked {
        let key = app.keys.label("filter");
        app.show_error(format!(
            "all are marked; to leave one out, change the filter with {key}"
        ));
        return None;
    }

    let was_marked = app.list.marks.remove(&row.id()).is_some();
    if !was_marked {
        app.list.marks.insert(row.id(), row);
    }

    app.list.move_cursor(1, app.list_height());
    None
}

pub fn mark_all(app: &mut App) -> Option<Command> {
    app.list.marks.clear();
    app.list.all_marked = !app.list.all_marked;
    None
}

pub fn freeze(app: &mut App) -> Option<Command> {
    app.frozen_at = match app.frozen_at {
        Some(_) => None,
        None => Some(app.now),
    };
    None
}

/// Undoes one thing at each press: the marks, then the filter, the last link, and the freeze.
pub fn back(app: &mut App) -> Option<Command> {
    app.notice = None;

    if app.list.has_marks() {
        app.list.unmark();
    } else if !app.list.listing.filter.is_empty() {
        app.change_listing(|listing| listing.filter.clear());
    } else if let Some(earlier) = app.history.pop() {
        app.show_list(earlier);
    } else {
        app.frozen_at = None;
    }
    None
}

pub fn next_view(app: &mut App) -> Option<Command> {
    let next = (current_tab(app)? + 1) % View::TABS.len();
    app.show_tab(View::TABS[next]);
    None
}

pub fn previous_view(app: &mut App) -> Option<Command> {
    let previous = (current_tab(app)? + View::TABS.len() - 1) % View::TABS.len();
    app.show_tab(View::TABS[previous]);
    None
}

fn current_tab(app: &App) -> Option<usize> {
    View::TABS.iter().position(|tab| *tab == app.view().tab())
}

pub fn next_theme(app: &mut App) -> Option<Command> {
    let current = app.themes.iter().position(|name| *name == app.theme.name);
    let next = current.map_or(0, |index| index + 1);

    let name = app.themes.get(next).or(app.themes.first())?;
    Some(Command::UseTheme(name.clone()))
}

pub fn repaint(_: &mut App) -> Option<Command> {
    Some(Command::Repaint)
}

pub fn background(_: &mut App) -> Option<Command> {
    Some(Command::Suspend)
}

pub fn quit(_: &mut App) -> Option<Command> {
    Some(Command::Quit)
}
