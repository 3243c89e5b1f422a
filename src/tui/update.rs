//! How events change the console's state. Pure: whatever must happen outside is returned as a command.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use ratatui::layout::{Position, Size};

use super::{
    actions::{self, Action, Care, Does, Motion},
    app::{App, Command},
    data::{Detail, Slice, Topic},
    dialog::{Dialog, Page, Pick, Picker},
    keys,
    list::Window,
    listing::Listing,
    question::{Answer, Question},
    repair::{Proposal, Repair, Verb},
    row::{Row, RowId},
    view::{self, Hit},
};
use crate::{Error, ops::Overview};

#[derive(Debug, Clone)]
pub enum Event {
    Key(KeyEvent),
    Paste(String),
    Mouse(MouseEvent),
    Resize(Size),
    /// Time has passed.
    Tick,
    /// The database has answered, or here is why not.
    Contact(Option<String>),
    Overview(Box<Overview>),
    /// An error is the filter's.
    Rows(Slice, Result<Window, String>),
    Counted(Listing, i64),
    Detail(Topic, Detail),
    Unfetched(Error),
    Frozen(Listing, Vec<RowId>),
    /// How a command went.
    Done(Result<String, String>),
    Open(Dialog),
    Story(String),
}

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
            app.list.step(0, view::list_height(app));
        }
        Event::Tick => {}
        Event::Contact(None) => (app.lost, app.last_contact) = (None, app.now),
        Event::Contact(why) => app.lost = why,
        Event::Overview(_) if is_frozen => {}
        Event::Overview(overview) => {
            app.overview = Some(*overview);
            app.list_attention();
        }
        Event::Rows(Slice { of, anchor, .. }, _)
            if (&of, &anchor) != (&app.list.of, &app.list.anchor) => {}
        Event::Rows(slice, _) if is_frozen && app.list.loaded.as_ref() == Some(&slice.anchor) => {}
        Event::Rows(_, Ok(window)) => app.list.receive(window, view::list_height(app)),
        Event::Rows(_, Err(why)) => app.list.complaint = Some(why),
        Event::Counted(of, total) if of == app.list.of => app.list.counted = Some(total),
        Event::Counted(..) => {}
        Event::Detail(topic, detail) => app.detail = Some((topic, detail)),
        // A row that has just gone, or a lost connection, which the next contact reports.
        Event::Unfetched(error) if error.is_refusal() || error.is_transient() => {}
        Event::Unfetched(error) => app.complain(error),
        Event::Frozen(of, ids) => {
            if let Some(Dialog::Question(question)) = &mut app.dialog {
                question.freeze(&of, ids);
            }
        }
        Event::Done(Ok(text)) => app.tell(text),
        Event::Done(Err(text)) => app.complain(text),
        Event::Open(dialog) => (app.dialog, app.notice) = (Some(dialog), None),
        Event::Story(text) => app.story = Some(text),
    }
    if matches!(&app.dialog, Some(Dialog::Page(Page::Details(id), _)) if Some(id) != app.list.selected().map(Row::id).as_ref())
    {
        app.dialog = None;
        app.tell("that one has left the list");
    }
    None
}

fn press(app: &mut App, key: KeyEvent) -> Option<Command> {
    let action = keys::name_of(key).and_then(|name| app.keys.action(app.view(), &name));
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
            app.relist(|listing| listing.filter = typed.text.trim().to_owned());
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
    match action.does {
        Does::Move(motion) => shift(app, motion),
        Does::Tab(view) => app.show_tab(view),
        Does::Write(..) if !may_write(app) => {}
        Does::Write(..) | Does::Look(_) if action.is_about_a_row() && app.list.is_in_transit() => {
            app.complain("the rows were still loading, so nothing was done")
        }
        Does::Look(look) => return look(app),
        Does::Write(care, propose) => match propose(app) {
            Ok(proposal) => return put_forward(app, care, proposal),
            Err(why) => app.tell(why),
        },
    }
    None
}

fn may_write(app: &mut App) -> bool {
    if app.read_only {
        app.complain("this console is read-only");
    } else if app.lost.is_some() {
        app.complain("nothing can be changed until the database is back");
    }
    !app.read_only && app.lost.is_none()
}

fn shift(app: &mut App, motion: Motion) {
    let height = view::list_height(app);
    let list = &mut app.list;
    match motion {
        Motion::Down => list.step(1, height),
        Motion::Up => list.step(-1, height),
        Motion::PageDown => list.step(height as isize, height),
        Motion::PageUp => list.step(-(height as isize), height),
        Motion::First => list.jump(false, height),
        Motion::Last => list.jump(true, height),
    }
}

fn take(app: &mut App, pick: Pick) -> Option<Command> {
    match pick {
        Pick::Action(name) => return act(app, actions::named(name)?),
        Pick::Go(listing) => app.follow(listing),
        Pick::Order(order) => app.relist(|listing| listing.order = order),
        Pick::Theme(name) => return Some(Command::UseTheme(name)),
        Pick::Propose(care, proposal) if may_write(app) => {
            return put_forward(app, care, *proposal);
        }
        Pick::Propose(..) => {}
    }
    None
}

/// Asks for the name that it needs, then asks whether to do it, and only then does it.
fn put_forward(app: &mut App, care: Care, proposal: Proposal) -> Option<Command> {
    if let Some(needs) = proposal.needs.clone() {
        app.dialog = Some(Dialog::Picker(Picker::of_name(needs, care, proposal)));
        return None;
    }
    if care == Care::AtOnce {
        return Some(order(app, Box::new(proposal.repair(0))));
    }
    let question = Question::new(proposal);
    let command = question.unfrozen().cloned().map(Command::Freeze);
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

fn order(app: &mut App, repair: Box<Repair>) -> Command {
    // The result should be seen.
    app.frozen_at = None;
    if repair.targets.count() != Some(0) {
        app.list.unmark();
    }
    if let Verb::Test(resource) = &repair.verb {
        app.tell(format!("testing {resource}"));
    }
    match repair.verb {
        Verb::Edit(role) => Command::EditRole(role),
        Verb::EditAgain(draft) => Command::EditAgain(draft),
        _ => Command::Repair(repair),
    }
}

/// A page scrolls. In a row's details, that row's actions work too.
fn read(app: &mut App, page: Page, at: usize, action: Option<&Action>) -> Option<Command> {
    let height = app.size.height.saturating_sub(6).into();
    let at = match action.map(|action| (action, action.does)) {
        Some((_, Does::Move(Motion::Down))) => at + 1,
        Some((_, Does::Move(Motion::Up))) => at.saturating_sub(1),
        Some((_, Does::Move(Motion::PageDown))) => at + height,
        Some((_, Does::Move(Motion::PageUp))) => at.saturating_sub(height),
        Some((_, Does::Move(Motion::First))) => 0,
        Some((_, Does::Move(Motion::Last))) => usize::MAX,
        Some((action, _)) if ["back", "quit", "go", "details", "why"].contains(&action.name) => {
            return None;
        }
        Some((action, _)) if action.name == "help" && page == Page::Help => return None,
        Some((action, _)) if action.name == "copy" => {
            app.dialog = Some(Dialog::Page(page, at));
            return act(app, action);
        }
        Some((action, Does::Tab(_))) => return act(app, action),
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
        None => app.list.step(by, view::list_height(app)),
        Some(Dialog::Page(page, at)) => drop(read(app, page, at.saturating_add_signed(by), None)),
        other => app.dialog = other,
    }
}
