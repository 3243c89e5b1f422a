//! The console's state. `update` changes it and `view` draws it; neither does I/O.

use chrono::TimeDelta;
use chrono_tz::Tz;
use ratatui::layout::{Rect, Size};

use super::{
    data_request::{DataRequest, Detail, DetailRequest, WindowRequest},
    dialog::Dialog,
    keymap::Keymap,
    layout::{Areas, visible_rows},
    list::{List, Window},
    listing::{Listing, View},
    row::Row,
};
use crate::{
    model::{ids::NodeId, time::Time},
    ops::Overview,
    tui::theme::Theme,
};

/// How long a notice stays.
const NOTICE: TimeDelta = TimeDelta::seconds(5);
/// How many links back Esc remembers.
const TRAIL: usize = 30;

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
    pub demo_status: Option<String>,

    pub list: List,
    /// The lists that links were followed from, the last on top.
    pub history: Vec<List>,
    /// The other tabs, as they were left.
    other_tabs: Vec<List>,
    pub dialog: Option<Dialog>,
    pub notice: Option<Notice>,
    pub frozen_at: Option<Time>,

    pub overview: Option<Overview>,
    pub detail: Option<(DetailRequest, Detail)>,
    pub last_contact: Time,
    /// Why the database cannot be reached. The last data stays on the screen.
    pub connection_error: Option<String>,
}

impl App {
    pub fn new(database: &str, theme: Theme, keys: Keymap, size: Size, now: Time) -> Self {
        Self {
            database: database.to_owned(),
            read_only: false,
            node: None,
            theme,
            themes: Theme::names(None),
            keys,
            ascii: false,
            size,
            now,
            demo_status: None,
            list: List::new(Listing::of(View::Overview)),
            history: Vec::new(),
            other_tabs: Vec::new(),
            dialog: None,
            notice: None,
            frozen_at: None,
            overview: None,
            detail: None,
            last_contact: now,
            connection_error: None,
        }
    }

    pub fn view(&self) -> View {
        self.list.listing.view
    }

    pub fn areas(&self) -> Areas {
        let screen = Rect::new(0, 0, self.size.width, self.size.height);
        Areas::new(screen, self.demo_status.is_some())
    }

    /// How many rows of the current list fit on the screen.
    pub fn list_height(&self) -> usize {
        visible_rows(&self.list, self.areas().body)
    }

    pub fn zone(&self) -> Tz {
        self.overview
            .as_ref()
            .and_then(|overview| overview.zone)
            .unwrap_or(Tz::UTC)
    }

    pub fn show_notice(&mut self, text: impl ToString) {
        self.notice = Some(Notice {
            text: text.to_string(),
            is_error: false,
            until: self.now + NOTICE,
        });
    }

    pub fn show_error(&mut self, text: impl ToString) {
        self.notice = Some(Notice {
            text: text.to_string(),
            is_error: true,
            until: self.now + NOTICE * 3,
        });
    }

    /// Opens a tab as it was left, and forgets the links that were followed.
    pub fn show_tab(&mut self, tab: View) {
        let root = self
            .history
            .drain(..)
            .next()
            .unwrap_or_else(|| self.list.clone());
        self.other_tabs
            .retain(|list| list.listing.view != root.listing.view);
        self.other_tabs.push(root);
        let known = self
            .other_tabs
            .iter()
            .position(|list| list.listing.view == tab);
        let list = known.map_or_else(
            || List::new(Listing::of(tab)),
            |at| self.other_tabs.remove(at),
        );
        self.enter(list);
    }

    pub fn follow(&mut self, listing: Listing) {
        if self.history.len() == TRAIL {
            self.history.remove(1);
        }
        self.history.push(self.list.clone());
        self.enter(List::new(listing));
    }

    /// The same view with another filter or order.
    pub fn change_listing(&mut self, change: impl FnOnce(&mut Listing)) {
        let mut listing = self.list.listing.clone();
        change(&mut listing);
        if listing != self.list.listing {
            let is_unfiltered = listing
                == Listing {
                    filter: String::new(),
                    ..self.list.listing.clone()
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
            self.show_notice("the view is live again");
        }
        self.load_attention_rows();
        self.list.move_cursor(0, self.list_height());
    }

    /// The Overview's rows come with the overview.
    pub fn load_attention_rows(&mut self) {
        if let (View::Overview, Some(overview)) = (self.view(), &self.overview) {
            let window = Window::whole(overview.attention.iter().cloned().map(Row::Attention));
            self.list.receive(window, self.list_height());
        }
    }

    pub fn data_request(&self) -> DataRequest {
        let list = &self.list;
        let reach = 2 * usize::from(self.size.height) + 40;
        DataRequest {
            frozen: self.frozen_at.is_some(),
            rows: (self.view() != View::Overview).then(|| WindowRequest {
                listing: list.listing.clone(),
                anchor: list.anchor.clone(),
                reach,
            }),
            count: list
                .window
                .as_ref()
                .filter(|window| !window.is_whole())
                .map(|_| list.listing.clone()),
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

fn topic(row: &Row) -> Option<DetailRequest> {
    let failed = |run: &crate::ops::rows::RunRow| (run.failed > 0).then_some(run.id);
    Some(match row {
        Row::User(user) => DetailRequest::User(user.object.oid),
        Row::Role(role) => DetailRequest::Role(role.object.oid),
        Row::Resource(resource) => DetailRequest::Resource(resource.name.clone()),
        Row::Task(task) => {
            DetailRequest::Task(task.name.clone(), task.last_run.as_ref().and_then(failed))
        }
        Row::Run(run) => DetailRequest::Task(run.task.clone(), Some(failed(run)?)),
        _ => return None,
    })
}
