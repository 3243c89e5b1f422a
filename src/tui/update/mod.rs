//! Applies an event to the console's state. There is no I/O here: whatever must happen outside is
//! returned as a command.

mod dispatch;
mod input;

use super::state::{
    app::App,
    command::Command,
    data_request::WindowRequest,
    dialog::{Dialog, Page},
    event::Event,
    list::Window,
};
use crate::{Error, ops::Overview};

pub fn update(app: &mut App, event: Event) -> Option<Command> {
    expire_notice(app);

    match event {
        Event::Key(key) => return input::key(app, key),
        Event::Paste(text) => input::paste(app, &text),
        Event::Mouse(mouse) => input::mouse(app, mouse),
        Event::Resize(size) => {
            app.size = size;
            app.list.scroll_to_cursor(app.list_height());
        }
        Event::Tick => {}

        Event::Connected => {
            app.connection_error = None;
            app.last_contact = app.now;
        }
        Event::Disconnected(reason) => app.connection_error = Some(reason),

        Event::Overview(overview) => receive_overview(app, *overview),
        Event::Rows(request, window) => receive_rows(app, &request, window),
        Event::Counted(listing, count) => {
            if listing == app.list.listing {
                app.list.count = Some(count);
            }
        }
        Event::Detail(fetched) => app.detail = Some(fetched),
        Event::FetchFailed(error) => report_fetch_error(app, &error),

        Event::MatchesFound(listing, ids) => {
            if let Some(Dialog::Question(question)) = &mut app.dialog {
                question.set_matches(&listing, ids);
            }
        }
        Event::Finished(Ok(notice)) => app.show_notice(notice),
        Event::Finished(Err(error)) => app.show_error(error),
        Event::OpenDialog(dialog) => {
            app.dialog = Some(dialog);
            app.notice = None;
        }
        Event::DemoStatus(status) => app.demo_status = Some(status),
    }

    close_details_of_missing_row(app);
    None
}

fn expire_notice(app: &mut App) {
    if let Some(notice) = &app.notice
        && notice.until <= app.now
    {
        app.notice = None;
    }
}

fn receive_overview(app: &mut App, overview: Overview) {
    if app.frozen_at.is_some() {
        return;
    }

    app.overview = Some(overview);
    app.load_attention_rows();
}

fn receive_rows(app: &mut App, request: &WindowRequest, window: Result<Window, String>) {
    let is_outdated = request.listing != app.list.listing || request.anchor != app.list.anchor;
    if is_outdated {
        return;
    }

    // A frozen view takes the windows that it scrolls to, but no refresh of the one that it has.
    if app.frozen_at.is_some() && app.list.has_wanted_window() {
        return;
    }

    match window {
        Ok(window) => app.list.receive(window, app.list_height()),
        Err(error) => app.list.filter_error = Some(error),
    }
}

fn report_fetch_error(app: &mut App, error: &Error) {
    // A refusal means that the row has just gone. The heartbeat reports a lost connection.
    if !error.is_refusal() && !error.is_transient() {
        app.show_error(error);
    }
}

/// The details page shows the selected row, and must not go on to show another in its place.
fn close_details_of_missing_row(app: &mut App) {
    let Some(Dialog::Page {
        page: Page::Details(id),
        ..
    }) = &app.dialog
    else {
        return;
    };

    let is_still_selected = app.list.selected().is_some_and(|row| row.id() == *id);
    if !is_still_selected {
        app.dialog = None;
        app.show_notice("that one has left the list");
    }
}
