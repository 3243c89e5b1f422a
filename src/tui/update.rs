//! How events change the console's state. Pure: whatever must happen outside is returned as a command.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use ratatui::layout::Position;

use super::{
    actions::{self, Action, Handler, Motion, keys, palette},
    state::{
        app::App,
        change::{ChangeKind, ChangeRequest},
        command::Command,
        data_request::WindowRequest,
        dialog::{Dialog, Page},
        event::Event,
        picker::{Pick, Picker},
        proposal::{Confirmation, Proposal},
        question::{Answer, Question},
        row::Row,
    },
    view::{self, Hit},
};

pub fn update(app: &mut App, event: Event) -> Option<Command> {
    app.notice.take_if(|notice| notice.until <= app.now);
    let is_frozen = app.frozen_at.is_some();
    match event {
        Event::Key(key) => return press(app, key),
        // Pasted text is never taken for keys, each of which might be a repair.
        Event::Paste(text) => app
            .dialog
            .iter_mut()
            .filter_map(Dialog::field)
            .for_each(|field| field.insert(&text)),
        Event::Mouse(mouse) => point(app, mouse),
        Event::Resize(size) => {
            app.size = size;
            app.list.move_cursor(0, app.list_height());
        }
        Event::Tick => {}
        Event::Connected => (app.connection_error, app.last_contact) = (None, app.now),
        Event::Disconnected(why) => app.connection_error = Some(why),
        Event::Overview(_) if is_frozen => {}
        Event::Overview(overview) => {
            app.overview = Some(*overview);
            app.load_attention_rows();
        }
        Event::Rows(
            WindowRequest {
                listing, anchor, ..
            },
            _,
        ) if (&listing, &anchor) != (&app.list.listing, &app.list.anchor) => {}
        Event::Rows(slice, _) if is_frozen && app.list.loaded.as_ref() == Some(&slice.anchor) => {}
        Event::Rows(_, Ok(window)) => app.list.receive(window, app.list_height()),
        Event::Rows(_, Err(why)) => app.list.filter_error = Some(why),
        Event::Counted(listing, total) if listing == app.list.listing => {
            app.list.counted = Some(total)
        }
        Event::Counted(..) => {}
        Event::Detail(topic, detail) => app.detail = Some((topic, detail)),
        // A row that has just gone, or a lost connection, which the next contact reports.
        Event::FetchFailed(error) if error.is_refusal() || error.is_transient() => {}
        Event::FetchFailed(error) => app.show_error(error),
        Event::MatchesFound(listing, ids) => {
            if let Some(Dialog::Question(question)) = &mut app.dialog {
                question.freeze(&listing, ids);
            }
        }
        Event::Finished(Ok(text)) => app.show_notice(text),
        Event::Finished(Err(text)) => app.show_error(text),
        Event::OpenDialog(dialog) => (app.dialog, app.notice) = (Some(dialog), None),
        Event::DemoStatus(text) => app.demo_status = Some(text),
    }
    if matches!(&app.dialog, Some(Dialog::Page(Page::Details(id), _)) if Some(id) != app.list.selected().map(Row::id).as_ref())
    {
        app.dialog = None;
        app.show_notice("that one has left the list");
    }
    None
}

fn press(app: &mut App, key: KeyEvent) -> Option<Command> {
    let action =
        keys::key_name(key).and_then(|name| keys::action_for(&app.keys, app.view(), &name));
    let is_control = key.modifiers.contains(KeyModifiers::CONTROL);
    match app.dialog.take() {
        None => act(app, action?),
        dialog
            if is_control
                && action.is_some_and(|action| {
                    ["quit", "background", "repaint"].contains(&action.name)
                }) =>
        {
            app.dialog = dialog;
            act(app, action?)
        }
        Some(_) if key.code == KeyCode::Esc => None,
        Some(Dialog::Page(page, at)) => read(app, page, at, action),
        Some(Dialog::Filter(typed)) if key.code == KeyCode::Enter => {
            app.change_listing(|listing| listing.filter = typed.text.trim().to_owned());
            None
        }
        Some(Dialog::Filter(mut typed)) => {
            typed.press(key);
            app.dialog = Some(Dialog::Filter(typed));
            None
        }
        Some(Dialog::Picker(mut picker)) => match picker.press(key, app.detail.as_ref()) {
            Some(pick) => take(app, pick),
            None => {
                app.dialog = Some(Dialog::Picker(picker));
                None
            }
        },
        Some(Dialog::Question(question)) => answer(app, question, key),
    }
}

fn act(app: &mut App, action: &Action) -> Option<Command> {
    match action.handler {
        Handler::Move(motion) => shift(app, motion),
        Handler::ShowTab(view) => app.show_tab(view),
        Handler::Change(..) if !may_write(app) => {}
        Handler::Change(..) | Handler::Browse(_)
            if action.is_about_a_row() && app.list.is_loading() =>
        {
            app.show_error("the rows were still loading, so nothing was done")
        }
        Handler::OpenPalette => return palette::open(app),
        Handler::CopyDetails => return view::as_text(app).map(Command::Copy),
        Handler::Browse(look) => return look(app),
        Handler::Change(care, propose) => match propose(app) {
            Ok(proposal) => return put_forward(app, care, proposal),
            Err(why) => app.show_notice(why),
        },
    }
    None
}

fn may_write(app: &mut App) -> bool {
    if app.read_only {
        app.show_error("this console is read-only");
    } else if app.connection_error.is_some() {
        app.show_error("nothing can be changed until the database is back");
    }
    !app.read_only && app.connection_error.is_none()
}

fn shift(app: &mut App, motion: Motion) {
    let height = app.list_height();
    let list = &mut app.list;
    match motion {
        Motion::Down => list.move_cursor(1, height),
        Motion::Up => list.move_cursor(-1, height),
        Motion::PageDown => list.move_cursor(height as isize, height),
        Motion::PageUp => list.move_cursor(-(height as isize), height),
        Motion::First => list.jump(false, height),
        Motion::Last => list.jump(true, height),
    }
}

fn take(app: &mut App, pick: Pick) -> Option<Command> {
    match pick {
        Pick::Action(name) => return act(app, actions::named(name)?),
        Pick::Go(listing) => app.follow(listing),
        Pick::Order(order) => app.change_listing(|listing| listing.order = order),
        Pick::Theme(name) => return Some(Command::UseTheme(name)),
        Pick::Propose(care, proposal) if may_write(app) => {
            return put_forward(app, care, *proposal);
        }
        Pick::Propose(..) => {}
    }
    None
}

/// Asks for the name that it needs, then asks whether to do it, and only then does it.
fn put_forward(app: &mut App, care: Confirmation, proposal: Proposal) -> Option<Command> {
    if let Some(name_prompt) = proposal.name_prompt.clone() {
        app.dialog = Some(Dialog::Picker(Picker::of_name(name_prompt, care, proposal)));
        return None;
    }
    if care == Confirmation::Skip {
        return Some(order(app, Box::new(proposal.repair(0))));
    }
    let question = Question::new(proposal);
    let command = question
        .listing_to_match()
        .cloned()
        .map(Command::FindMatches);
    (app.dialog, app.notice) = (Some(Dialog::Question(Box::new(question))), None);
    command
}

fn answer(app: &mut App, mut question: Box<Question>, key: KeyEvent) -> Option<Command> {
    match question.press(key, app.zone()) {
        Answer::No => return None,
        Answer::Yes(repair) if may_write(app) => return Some(order(app, repair)),
        Answer::Yes(_) | Answer::NotYet => {}
    }
    question.scroll = question
        .scroll
        .min(view::question_scroll_limit(app, &question));
    app.dialog = Some(Dialog::Question(question));
    None
}

fn order(app: &mut App, repair: Box<ChangeRequest>) -> Command {
    // The result should be seen.
    app.frozen_at = None;
    if repair.targets.count() != Some(0) {
        app.list.unmark();
    }
    if let ChangeKind::Test(resource) = &repair.verb {
        app.show_notice(format!("testing {resource}"));
    }
    match repair.verb {
        ChangeKind::Edit(role) => Command::EditRole(role),
        ChangeKind::EditAgain(draft) => Command::EditAgain(draft),
        _ => Command::Perform(repair),
    }
}

/// A page scrolls. In a row's details, that row's actions work too.
fn read(app: &mut App, page: Page, at: usize, action: Option<&Action>) -> Option<Command> {
    let height = app.size.height.saturating_sub(6).into();
    let at = match action.map(|action| (action, action.handler)) {
        Some((_, Handler::Move(Motion::Down))) => at + 1,
        Some((_, Handler::Move(Motion::Up))) => at.saturating_sub(1),
        Some((_, Handler::Move(Motion::PageDown))) => at + height,
        Some((_, Handler::Move(Motion::PageUp))) => at.saturating_sub(height),
        Some((_, Handler::Move(Motion::First))) => 0,
        Some((_, Handler::Move(Motion::Last))) => usize::MAX,
        Some((action, _)) if ["back", "quit", "go", "details", "why"].contains(&action.name) => {
            return None;
        }
        Some((action, _)) if action.name == "help" && page == Page::Help => return None,
        Some((action, _)) if action.name == "copy" => {
            app.dialog = Some(Dialog::Page(page, at));
            return act(app, action);
        }
        Some((action, Handler::ShowTab(_))) => return act(app, action),
        Some((action, _)) if matches!(page, Page::Details(_)) && !app.list.has_marks() => {
            return act(app, action);
        }
        _ => at,
    };
    let at = at.min(view::scroll_limit(app, &page));
    app.dialog = Some(Dialog::Page(page, at));
    None
}

fn point(app: &mut App, mouse: MouseEvent) {
    let by = match mouse.kind {
        MouseEventKind::ScrollDown => 3,
        MouseEventKind::ScrollUp => -3,
        MouseEventKind::Down(MouseButton::Left) if app.dialog.is_none() => {
            match view::hit(app, Position::new(mouse.column, mouse.row)) {
                Some(Hit::Tab(view)) => return app.show_tab(view),
                Some(Hit::Row(position)) => position as isize - app.list.cursor as isize,
                None => return,
            }
        }
        _ => return,
    };
    match app.dialog.take() {
        None => app.list.move_cursor(by, app.list_height()),
        Some(Dialog::Page(page, at)) => drop(read(app, page, at.saturating_add_signed(by), None)),
        other => app.dialog = other,
    }
}
