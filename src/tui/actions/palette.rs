//! The palette: every command that can be typed after `:`.

use super::{action::Handler, browse, resources, table::available, tasks};
use crate::tui::state::{
    app::App,
    command::Command,
    listing::{Listing, View},
    picker::{Choice, Pick},
    proposal::Confirmation,
};

/// The view's actions, and those that name a list, a theme, a task or a resource.
pub fn open(app: &mut App) -> Option<Command> {
    let actions = available(app)
        .filter(|action| !matches!(action.handler, Handler::Move(_)) && action.name != "palette");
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
                Confirmation::Ask,
                tasks::running(task),
            );
        }
        for resource in &overview.resources {
            offer(
                format!("test {}", resource.name),
                Confirmation::Skip,
                resources::testing(resource),
            );
            offer(
                format!("reconcile {}", resource.name),
                Confirmation::Ask,
                resources::reconciling(resource),
            );
            if resource.is_target {
                offer(
                    format!("maintenance {}", resource.name),
                    Confirmation::Ask,
                    resources::switching(resource),
                );
            }
        }
    }
    browse::pick(app, "Command", choices, "")
}
