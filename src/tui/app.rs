//! The console's state. `update` changes it and `view` draws it; neither does I/O.

use chrono::TimeDelta;
use chrono_tz::Tz;
use ratatui::layout::Size;

use super::{
    data::{Detail, Slice, Topic, Wish},
    dialog::Dialog,
    editor::Draft,
    keys::Keymap,
    list::{List, Window},
    listing::{Listing, View},
    repair::Repair,
    row::Row,
    theme::Theme,
    view,
};
use crate::{
    model::{
        ids::{NodeId, Oid},
        time::Time,
    },
    ops::Overview,
};

/// How long a notice stays.
const NOTICE: TimeDelta = TimeDelta::seconds(5);
/// How many links back Esc remembers.
const TRAIL: usize = 30;

/// What `update` asks the outside to do.
#[derive(Debug, Clone, PartialEq)]
pub enum Command {
    Repair(Box<Repair>),
    /// Finds the rows that match now, for the question that is open.
    Freeze(Listing),
    EditRole(Oid),
    EditAgain(Draft),
    UseTheme(String),
    Copy(String),
    Repaint,
    Suspend,
    Quit,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Notice {
    pub text: String,
    pub is_error: bool,
    pub until: Time,
}

pub struct App {
    pub database: String,
    pub read_only: bool,
    /// This console's own engine.
    pub node: Option<NodeId>,
    pub theme: Theme,
    /// The names that can be switched to.
    pub themes: Vec<String>,
    pub keys: Keymap,
    pub ascii: bool,
    pub size: Size,
    pub now: Time,
    /// What the demo is doing.
    pub story: Option<String>,

    pub list: List,
    /// The lists that links were followed from, the last on top.
    pub trail: Vec<List>,
    /// The other tabs, as they were left.
    parked: Vec<List>,
    pub dialog: Option<Dialog>,
    pub notice: Option<Notice>,
    pub frozen_at: Option<Time>,

    pub overview: Option<Overview>,
    pub detail: Option<(Topic, Detail)>,
    pub last_contact: Time,
    /// Why the database cannot be reached. The last data stays on the screen.
    pub lost: Option<String>,
}

impl App {
    pub fn new(database: &str, theme: Theme, size: Size, now: Time) -> Self {
        Self {
            database: database.to_owned(),
            read_only: false,
            node: None,
            theme,
            themes: Theme::names(None),
            keys: Keymap::default(),
            ascii: false,
            size,
            now,
            story: None,
            list: List::new(Listing::of(View::Overview)),
            trail: Vec::new(),
            parked: Vec::new(),
            dialog: None,
            notice: None,
            frozen_at: None,
            overview: None,
            detail: None,
            last_contact: now,
            lost: None,
        }
    }

    pub fn view(&self) -> View {
        self.list.of.view
    }

    pub fn zone(&self) -> Tz {
        self.overview
            .as_ref()
            .and_then(|overview| overview.zone)
            .unwrap_or(Tz::UTC)
    }

    pub fn tell(&mut self, text: impl ToString) {
        self.notice = Some(Notice {
            text: text.to_string(),
            is_error: false,
            until: self.now + NOTICE,
        });
    }

    pub fn complain(&mut self, text: impl ToString) {
        self.notice = Some(Notice {
            text: text.to_string(),
            is_error: true,
            until: self.now + NOTICE * 3,
        });
    }

    /// Opens a tab as it was left, and forgets the links that were followed.
    pub fn show_tab(&mut self, tab: View) {
        let root = self
            .trail
            .drain(..)
            .next()
            .unwrap_or_else(|| self.list.clone());
        self.parked.retain(|list| list.of.view != root.of.view);
        self.parked.push(root);
        let known = self.parked.iter().position(|list| list.of.view == tab);
        let list = known.map_or_else(|| List::new(Listing::of(tab)), |at| self.parked.remove(at));
        self.enter(list);
    }

    pub fn follow(&mut self, listing: Listing) {
        if self.trail.len() == TRAIL {
            self.trail.remove(1);
        }
        self.trail.push(self.list.clone());
        self.enter(List::new(listing));
    }

    /// The same view with another filter or order.
    pub fn relist(&mut self, change: impl FnOnce(&mut Listing)) {
        let mut listing = self.list.of.clone();
        change(&mut listing);
        if listing != self.list.of {
            let is_unfiltered = listing
                == Listing {
                    filter: String::new(),
                    ..self.list.of.clone()
                };
            self.enter(if is_unfiltered {
                self.list.widened(listing)
            } else {
                List::new(listing)
            });
        }
    }

    pub fn enter(&mut self, list: List) {
        self.list = list;
        if self.frozen_at.take().is_some() {
            self.tell("the view is live again");
        }
        self.list_attention();
        self.list.step(0, view::list_height(self));
    }

    /// The Overview's rows come with the overview.
    pub fn list_attention(&mut self) {
        if let (View::Overview, Some(overview)) = (self.view(), &self.overview) {
            let window = Window::whole(overview.attention.iter().cloned().map(Row::Attention));
            self.list.receive(window, view::list_height(self));
        }
    }

    pub fn wish(&self) -> Wish {
        let list = &self.list;
        let reach = 2 * usize::from(self.size.height) + 40;
        Wish {
            frozen: self.frozen_at.is_some(),
            rows: (self.view() != View::Overview).then(|| Slice {
                of: list.of.clone(),
                anchor: list.anchor.clone(),
                reach,
            }),
            count: list
                .window
                .as_ref()
                .filter(|window| !window.is_whole())
                .map(|_| list.of.clone()),
            detail: self
                .dialog
                .as_ref()
                .and_then(Dialog::topic)
                .or_else(|| list.selected().and_then(topic)),
        }
    }

    /// What has been fetched about this row.
    pub fn detail_of(&self, row: &Row) -> Option<&Detail> {
        self.detail
            .as_ref()
            .filter(|(about, _)| Some(about) == topic(row).as_ref())
            .map(|(_, detail)| detail)
    }
}

fn topic(row: &Row) -> Option<Topic> {
    let failed = |run: &crate::ops::rows::RunRow| (run.failed > 0).then_some(run.id);
    Some(match row {
        Row::User(user) => Topic::User(user.object.oid),
        Row::Role(role) => Topic::Role(role.object.oid),
        Row::Resource(resource) => Topic::Resource(resource.name.clone()),
        Row::Task(task) => Topic::Task(task.name.clone(), task.last_run.as_ref().and_then(failed)),
        Row::Run(run) => Topic::Task(run.task.clone(), Some(failed(run)?)),
        _ => return None,
    })
}
