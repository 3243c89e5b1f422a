//! The console's state. `update` changes it and `view` draws it; neither does I/O.

use chrono::TimeDelta;
use chrono_tz::Tz;
use ratatui::layout::Size;

use super::{data::Fetch, editor::Draft, list::List, theme::Theme};
use crate::{
    model::{
        ids::{NodeId, Oid, OperationId, RunId},
        task::Job,
        time::Time,
    },
    ops::{self, rows::FailureRow},
};

/// How long a notice stays.
const NOTICE: TimeDelta = TimeDelta::seconds(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
pub enum View {
    Overview,
    Operations,
    Dirty,
    Tasks,
}

impl View {
    pub const ALL: [Self; 4] = [Self::Overview, Self::Operations, Self::Dirty, Self::Tasks];
}

/// What `update` asks the outside to do.
#[derive(Debug, Clone, PartialEq)]
pub enum Command {
    RunTask(String),
    Queue(Job),
    Control(ops::Subject, ops::Control),
    RetryItems(RunId),
    /// With `None`, every postponed and failed operation.
    Retry(Option<Vec<OperationId>>),
    Cancel(Vec<OperationId>),
    Complete {
        operations: Vec<OperationId>,
        failed: bool,
    },
    Purge(ops::Selection),
    EditRole(Oid),
    EditAgain(Draft),
    Save(Draft),
    UseTheme(&'static str),
    Suspend,
    Quit,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Dialog {
    /// Scrolled by this many lines.
    Help(usize),
    Details(usize),
    /// The filter as it is being typed.
    Filter(String),
    Confirm(Box<Confirmation>),
}

/// A question. Its command names its targets, so they cannot shift while it is open.
#[derive(Debug, Clone, PartialEq)]
pub struct Confirmation {
    pub title: String,
    pub lines: Vec<String>,
    /// The words on the two buttons.
    pub no: &'static str,
    pub yes: &'static str,
    pub on_yes: bool,
    pub command: Command,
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
    pub ascii: bool,
    pub size: Size,
    pub now: Time,
    /// What the demo is doing.
    pub story: Option<String>,

    pub view: View,
    /// The view that Enter was pressed in.
    pub came_from: Option<View>,
    pub lists: [List; 4],
    pub show_finished: bool,
    pub dialog: Option<Dialog>,
    pub notice: Option<Notice>,

    pub overview: Option<ops::Overview>,
    /// The failed items of the selected task's last run.
    pub failures: Vec<FailureRow>,
    pub fetched_at: Time,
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
            ascii: false,
            size,
            now,
            story: None,
            view: View::Overview,
            came_from: None,
            lists: Default::default(),
            show_finished: false,
            dialog: None,
            notice: None,
            overview: None,
            failures: Vec::new(),
            fetched_at: now,
            lost: None,
        }
    }

    pub fn list(&self) -> &List {
        &self.lists[self.view as usize]
    }

    pub fn list_mut(&mut self) -> &mut List {
        &mut self.lists[self.view as usize]
    }

    pub fn zone(&self) -> Tz {
        self.overview.as_ref().and_then(|overview| overview.zone).unwrap_or(Tz::UTC)
    }

    pub fn tell(&mut self, text: impl ToString) {
        self.notice = Some(Notice { text: text.to_string(), is_error: false, until: self.now + NOTICE });
    }

    pub fn complain(&mut self, text: impl ToString) {
        self.notice = Some(Notice { text: text.to_string(), is_error: true, until: self.now + NOTICE * 3 });
    }

    /// The data that the screen needs now.
    pub fn wanted(&self) -> Fetch {
        let (offset, size) = self.list().wanted(self.size.height.into());
        let filter = self.list().filter.clone();
        Fetch {
            view: self.view,
            filter,
            finished: self.show_finished,
            offset,
            size,
            failures_of: self.selected_run(),
        }
    }

    fn selected_run(&self) -> Option<RunId> {
        let super::list::Row::Task(task) = self.list().selected()? else { return None };
        task.last_run.as_ref().filter(|run| run.failed > 0).map(|run| run.id)
    }
}
