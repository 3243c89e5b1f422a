//! Runs an action, and takes a proposed change through its prompt and its question to a command.

use crate::tui::{
    actions::{self, Action, Handler, Motion, palette},
    state::{
        app::App,
        change::{ChangeKind, ChangeRequest},
        command::Command,
        dialog::Dialog,
        picker::{Pick, Picker},
        proposal::{Confirmation, Proposal},
        question::Question,
    },
    view,
};

pub fn run_action(app: &mut App, action: &Action) -> Option<Command> {
    if action.writes()
        && let Some(reason) = why_writing_is_blocked(app)
    {
        app.show_error(reason);
        return None;
    }

    // A key that was typed ahead of a jump would hit some row on the way.
    if action.acts_on_selected_row() && app.list.is_loading() {
        app.show_error("the rows were still loading, so nothing was done");
        return None;
    }

    match action.handler {
        Handler::Browse(browse) => return browse(app),
        Handler::Change(confirmation, propose) => match propose(app) {
            Ok(proposal) => return advance(app, confirmation, proposal),
            Err(reason) => app.show_notice(reason),
        },
        Handler::Move(motion) => move_cursor(app, motion),
        Handler::ShowTab(tab) => app.show_tab(tab),
        Handler::OpenPalette => palette::open(app),
        Handler::CopyDetails => return view::text_to_copy(app).map(Command::Copy),
    }

    None
}

/// Does what the operator chose in a picker.
pub fn run_pick(app: &mut App, pick: Pick) -> Option<Command> {
    match pick {
        Pick::Action(name) => return run_action(app, actions::named(name)?),
        Pick::Follow(listing) => app.follow(listing),
        Pick::Sort(order) => app.change_listing(|listing| listing.order = order),
        Pick::Theme(name) => return Some(Command::UseTheme(name)),
        Pick::Propose(confirmation, proposal) => match why_writing_is_blocked(app) {
            Some(reason) => app.show_error(reason),
            None => return advance(app, confirmation, *proposal),
        },
    }

    None
}

pub fn why_writing_is_blocked(app: &App) -> Option<&'static str> {
    if app.read_only {
        Some("this console is read-only")
    } else if app.connection_error.is_some() {
        Some("nothing can be changed until the database is back")
    } else {
        None
    }
}

fn move_cursor(app: &mut App, motion: Motion) {
    let height = app.list_height();
    let page = height as isize;

    match motion {
        Motion::Down => app.list.move_cursor(1, height),
        Motion::Up => app.list.move_cursor(-1, height),
        Motion::PageDown => app.list.move_cursor(page, height),
        Motion::PageUp => app.list.move_cursor(-page, height),
        Motion::First => app.list.jump_to_start(height),
        Motion::Last => app.list.jump_to_end(height),
    }
}

/// Takes a proposal one step on: it asks for the name that is missing, or asks whether to make the
/// change, or submits it.
fn advance(app: &mut App, confirmation: Confirmation, proposal: Proposal) -> Option<Command> {
    if let Some(prompt) = proposal.name_prompt.clone() {
        let picker = Picker::for_name(prompt, confirmation, proposal);
        app.dialog = Some(Dialog::Picker(picker));
        return None;
    }

    if confirmation == Confirmation::Skip {
        let request = Box::new(proposal.request(0));
        return Some(submit(app, request));
    }

    let question = Question::new(proposal);
    let listing_to_match = question.listing_to_match().cloned();
    app.dialog = Some(Dialog::Question(Box::new(question)));
    app.notice = None;

    listing_to_match.map(Command::FindMatches)
}

/// The command for a change that needs no more answers.
pub fn submit(app: &mut App, request: Box<ChangeRequest>) -> Command {
    // Thaw the view, so that the result can be seen.
    app.frozen_at = None;

    // A change that is not about rows, such as a scan, leaves the marks for the next one.
    if request.targets.count() != Some(0) {
        app.list.unmark();
    }

    if let ChangeKind::TestResource(resource) = &request.kind {
        app.show_notice(format!("testing {resource}"));
    }

    // The editor needs the terminal, so it cannot run in the background as other changes do.
    match request.kind {
        ChangeKind::EditRole(role) => Command::EditRole(role),
        ChangeKind::EditAgain(draft) => Command::EditAgain(draft),
        _ => Command::Perform(request),
    }
}
