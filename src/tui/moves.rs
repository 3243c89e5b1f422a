//! The actions that change nothing in the repository.

use super::{
    actions::{self, Care, Does},
    app::{App, Command},
    dialog::{Choice, Dialog, Field, Page, Pick, Picker},
    listing::{Listing, Order, View},
    repair,
    row::Row,
    view,
};

type Outcome = Option<Command>;

pub fn go(app: &mut App) -> Outcome {
    if app.list.selected()?.links().is_empty() {
        details(app)
    } else {
        first_link(app)
    }
}

pub fn first_link(app: &mut App) -> Outcome {
    let (_, listing) = app.list.selected()?.links().into_iter().next()?;
    app.follow(listing);
    None
}

pub fn links(app: &mut App) -> Outcome {
    let links = app.list.selected().map(Row::links).unwrap_or_default();
    let choices = links
        .into_iter()
        .map(|(words, listing)| Choice::new(words, listing.view, Pick::Go(listing)));
    pick(
        app,
        "Go to",
        choices.collect(),
        "nothing leads on from here",
    )
}

fn pick(app: &mut App, title: &str, choices: Vec<Choice>, otherwise: &str) -> Outcome {
    if choices.is_empty() {
        app.tell(otherwise);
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
    app.dialog = Some(Dialog::Filter(Field::holding(&app.list.of.filter)));
    None
}

pub fn finished(app: &mut App) -> Outcome {
    app.relist(|listing| listing.finished = !listing.finished);
    None
}

/// Picking the column that it is sorted by turns the order round.
pub fn sort(app: &mut App) -> Outcome {
    let current = app.list.of.order;
    let by_column = app.view().columns().iter().filter_map(|column| {
        let descending = current
            == Some(Order {
                path: column.3?,
                descending: false,
            });
        let order = Order {
            path: column.3?,
            descending,
        };
        Some(Choice::new(
            column.0.to_lowercase(),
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
        app.complain(format!(
            "all are marked; to leave one out, change the filter with {}",
            app.keys.first("filter")
        ));
        return None;
    }
    if app.list.marks.remove(&row.id()).is_none() {
        app.list.marks.insert(row.id(), row);
    }
    app.list.step(1, view::list_height(app));
    None
}

pub fn mark_all(app: &mut App) -> Outcome {
    app.list.marks.clear();
    app.list.all_marked = !app.list.all_marked;
    None
}

pub fn copy(app: &mut App) -> Outcome {
    view::as_text(app).map(Command::Copy)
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
    } else if !app.list.of.filter.is_empty() {
        app.relist(|listing| listing.filter.clear());
    } else if let Some(earlier) = app.trail.pop() {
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

/// The view's actions, and those that name a list, a theme, a task or a resource.
pub fn palette(app: &mut App) -> Outcome {
    let actions = actions::available(app)
        .filter(|action| !matches!(action.does, Does::Move(_)) && action.name != "palette");
    let mut choices: Vec<Choice> = actions
        .map(|action| Choice::new(action.name, action.help, Pick::Action(action.name)))
        .collect();
    for view in [View::Runs, View::Accounts, View::Problems, View::Log] {
        let name = view.to_string().to_lowercase();
        if choices.iter().all(|choice| choice.label != name) {
            choices.push(Choice::new(
                &name,
                format!("show the {name}"),
                Pick::Go(Listing::of(view)),
            ));
        }
    }
    choices.extend(
        app.themes
            .iter()
            .map(|name| Choice::new(format!("theme {name}"), "", Pick::Theme(name.clone()))),
    );
    for overview in app.overview.iter().filter(|_| !app.read_only) {
        let mut offer = |label: String, care, proposal| {
            choices.push(Choice::new(
                label,
                "",
                Pick::Propose(care, Box::new(proposal)),
            ))
        };
        for task in overview.tasks.iter().filter(|task| task.defined) {
            offer(
                format!("run {}", task.name),
                Care::Confirmed,
                repair::running(task),
            );
        }
        for resource in &overview.resources {
            offer(
                format!("test {}", resource.name),
                Care::AtOnce,
                repair::testing(resource),
            );
            offer(
                format!("reconcile {}", resource.name),
                Care::Confirmed,
                repair::reconciling(resource),
            );
            if resource.is_target {
                offer(
                    format!("maintenance {}", resource.name),
                    Care::Confirmed,
                    repair::switching(resource),
                );
            }
        }
    }
    pick(app, "Command", choices, "")
}
