//! The console's state. `update` changes it and `view` draws it; neither does I/O.

use chrono::TimeDelta;
use chrono_tz::Tz;
use ratatui::layout::{Rect, Size};

use super::{
    data_request::{DataRequest, Detail, DetailRequest, FetchedDetail, WindowRequest},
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

const NOTICE_DURATION: TimeDelta = TimeDelta::seconds(5);
const ERROR_DURATION: TimeDelta = TimeDelta::seconds(15);
/// How many links Esc can go back.
const MAX_HISTORY: usize = 30;

/// A message at the bottom of the view, which goes away by itself.
#[derive(Debug, Clone, PartialEq)]
pub struct Notice {
    pub text: String,
    pub is_error: bool,
    pub until: Time,
}

pub struct App {
    pub database: String,
    pub read_only: bool,
    /// The node of this console's own engine, while that runs.
    pub node: Option<NodeId>,
    pub theme: Theme,
    /// The names of the themes that the operator can switch to.
    pub themes: Vec<String>,
    pub keys: Keymap,
    /// Whether to draw with ASCII only, because the locale is not UTF-8.
    pub ascii: bool,
    pub size: Size,
    pub now: Time,
    /// What the demo is doing.
    pub demo_status: Option<String>,

    /// The list on the screen.
    pub list: List,
    /// The lists that links were followed from, the latest last.
    pub history: Vec<List>,
    /// The lists of the other tabs, as they were left.
    other_tabs: Vec<List>,
    pub dialog: Option<Dialog>,
    pub notice: Option<Notice>,
    /// When the operator froze the view. Until it is thawed, its rows are not refreshed.
    pub frozen_at: Option<Time>,

    pub overview: Option<Overview>,
    pub detail: Option<FetchedDetail>,
    /// When the database last answered.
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

    /// The repository's time zone.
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
            until: self.now + NOTICE_DURATION,
        });
    }

    pub fn show_error(&mut self, text: impl ToString) {
        self.notice = Some(Notice {
            text: text.to_string(),
            is_error: true,
            until: self.now + ERROR_DURATION,
        });
    }

    /// Opens a tab as it was left, and forgets the links that were followed.
    pub fn show_tab(&mut self, tab: View) {
        // The tab that is left is kept as it was before its first link was followed.
        let first_list = self.history.drain(..).next();
        let left = first_list.unwrap_or_else(|| self.list.clone());
        self.other_tabs
            .retain(|list| list.listing.view != left.listing.view);
        self.other_tabs.push(left);

        let kept = self
            .other_tabs
            .iter()
            .position(|list| list.listing.view == tab);
        let list = match kept {
            Some(index) => self.other_tabs.remove(index),
            None => List::new(Listing::of(tab)),
        };
        self.show_list(list);
    }

    /// Follows a link. Esc leads back.
    pub fn follow(&mut self, listing: Listing) {
        if self.history.len() == MAX_HISTORY {
            // The first entry stays, because it is the tab's own list.
            self.history.remove(1);
        }
        self.history.push(self.list.clone());

        self.show_list(List::new(listing));
    }

    /// Shows the same view with another filter or order.
    pub fn change_listing(&mut self, change: impl FnOnce(&mut Listing)) {
        let mut listing = self.list.listing.clone();
        change(&mut listing);
        if listing == self.list.listing {
            return;
        }

        // If only the filter was cleared, the selected row is still there and stays selected.
        let without_filter = Listing {
            filter: String::new(),
            ..self.list.listing.clone()
        };
        let list = if listing == without_filter {
            self.list.widened(listing)
        } else {
            List::new(listing)
        };
        self.show_list(list);
    }

    pub fn show_list(&mut self, list: List) {
        self.list = list;

        if self.frozen_at.is_some() {
            self.frozen_at = None;
            self.show_notice("the view is live again");
        }

        self.load_attention_rows();
        self.list.scroll_to_cursor(self.list_height());
    }

    /// Fills the Overview's list. Its rows are part of the overview, and are not fetched as the
    /// rows of other lists are.
    pub fn load_attention_rows(&mut self) {
        if self.view() == View::Overview
            && let Some(overview) = &self.overview
        {
            let rows = overview.attention.iter().cloned().map(Row::Attention);
            self.list.receive(Window::whole(rows), self.list_height());
        }
    }

    /// What must be fetched for the screen as it is now.
    pub fn data_request(&self) -> DataRequest {
        let list = &self.list;

        let rows = (self.view() != View::Overview).then(|| WindowRequest {
            listing: list.listing.clone(),
            anchor: list.anchor.clone(),
            rows_each_side: 2 * usize::from(self.size.height) + 40,
        });

        // A window that holds the whole list gives the count by itself.
        let count = match &list.window {
            Some(window) if !window.is_whole() => Some(list.listing.clone()),
            _ => None,
        };

        let for_dialog = self.dialog.as_ref().and_then(Dialog::detail_request);
        let detail = for_dialog.or_else(|| DetailRequest::for_row(list.selected()?));

        DataRequest {
            frozen: self.frozen_at.is_some(),
            rows,
            count,
            detail,
        }
    }

    /// What has been fetched about this row, once it has arrived.
    pub fn detail_of(&self, row: &Row) -> Option<&Detail> {
        let fetched = self.detail.as_ref()?;
        fetched.answer_to(&DetailRequest::for_row(row)?)
    }
}
