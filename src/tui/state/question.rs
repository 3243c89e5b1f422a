//! The question before a change. Its targets are fixed when it opens, so they cannot shift under the answer.

use chrono_tz::Tz;
use crossterm::event::{KeyCode, KeyEvent};

use super::{
    change::{ChangeKind, ChangeRequest, Targets},
    listing::{Listing, View},
    proposal::Proposal,
    row::{Row, RowId},
    text_field::TextField,
};
use crate::model::{
    text::counted,
    time::{DayEdge, parse_time},
};

/// Where the keys go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Focus {
    /// The marked rows, or all that match.
    Scope,
    Count,
    Until,
    Reason,
    No,
    Yes,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Question {
    pub proposal: Proposal,
    /// Which of the proposal's targets.
    pub scope: usize,
    pub focus: Focus,
    pub count: TextField,
    pub until: TextField,
    pub reason: TextField,
    /// How far its lines are scrolled.
    pub scroll: usize,
    /// Why the last yes was not taken.
    pub error: Option<String>,
}

pub enum Answer {
    Yes(Box<ChangeRequest>),
    No,
    NotYet,
}

impl Question {
    pub fn new(proposal: Proposal) -> Self {
        let (count, until, reason) = Default::default();
        let mut question = Self {
            proposal,
            scope: 0,
            focus: Focus::No,
            count,
            until,
            reason,
            scroll: 0,
            error: None,
        };
        question.focus = question
            .focus_order()
            .into_iter()
            .find(|stop| *stop != Focus::Scope)
            .unwrap_or(Focus::No);
        question
    }

    pub fn targets(&self) -> Option<&Targets> {
        self.proposal.targets.get(self.scope)
    }

    fn is_bulk(&self) -> bool {
        self.proposal.count_to_confirm.is_some()
            || !matches!(self.proposal.targets.as_slice(), [] | [Targets::Rows(_)])
    }

    /// What must be typed; `None` while the targets are being counted.
    pub fn expected_count(&self) -> Option<usize> {
        self.proposal
            .count_to_confirm
            .or_else(|| self.targets()?.count())
    }

    pub fn focus_order(&self) -> Vec<Focus> {
        let verb = &self.proposal.verb;
        let bulk = self.is_bulk();
        let focus_order = [
            (Focus::Scope, self.proposal.targets.len() > 1),
            (Focus::Count, bulk),
            (Focus::Until, *verb == ChangeKind::Assign),
            (Focus::Reason, bulk || *verb == ChangeKind::Fail),
            (Focus::No, true),
            (Focus::Yes, true),
        ];
        focus_order
            .into_iter()
            .filter_map(|(stop, present)| present.then_some(stop))
            .collect()
    }

    pub fn title(&self) -> String {
        let (before, after) = &self.proposal.title;
        let targets = match self.targets() {
            None => return format!("{before}{after}?"),
            Some(targets) => targets,
        };
        let noun = match targets {
            Targets::Matching(
                Listing {
                    view: View::Users, ..
                },
                _,
            ) => "user",
            Targets::Rows(rows) if matches!(rows.first(), Some(Row::User(_))) => "user",
            _ => "operation",
        };
        format!(
            "{before} {}{after}?",
            targets.count().map_or_else(
                || format!("the matching {noun}s"),
                |count| counted(count, noun)
            )
        )
    }

    /// The list whose matches are still to be fixed.
    pub fn listing_to_match(&self) -> Option<&Listing> {
        self.proposal.targets.iter().find_map(|targets| {
            if let Targets::Matching(of, None) = targets {
                Some(of)
            } else {
                None
            }
        })
    }

    pub fn freeze(&mut self, of: &Listing, ids: Vec<RowId>) {
        if let Some(Targets::Matching(listing, frozen @ None)) = self.proposal.targets.last_mut()
            && listing == of
        {
            *frozen = Some(ids);
        }
    }

    pub fn field(&mut self) -> Option<&mut TextField> {
        match self.focus {
            Focus::Count => Some(&mut self.count),
            Focus::Until => Some(&mut self.until),
            Focus::Reason => Some(&mut self.reason),
            Focus::Scope | Focus::No | Focus::Yes => None,
        }
    }

    pub fn press(&mut self, key: KeyEvent, zone: Tz) -> Answer {
        let focus_order = self.focus_order();
        let at = focus_order
            .iter()
            .position(|stop| *stop == self.focus)
            .unwrap_or(0);
        let on_button = matches!(self.focus, Focus::No | Focus::Yes);
        match (key.code, self.focus) {
            (KeyCode::Esc, _) | (KeyCode::Enter, Focus::No) => return Answer::No,
            (KeyCode::Char('n' | 'q'), _) if on_button => return Answer::No,
            (KeyCode::Char('y'), _) if on_button => return self.confirm(zone),
            (KeyCode::Enter, Focus::Yes) => return self.confirm(zone),
            (KeyCode::Down | KeyCode::Char('j'), _) if focus_order.len() == 2 => self.scroll += 1,
            (KeyCode::Up | KeyCode::Char('k'), _) if focus_order.len() == 2 => {
                self.scroll = self.scroll.saturating_sub(1)
            }
            (KeyCode::Tab | KeyCode::Down | KeyCode::Enter, _) | (KeyCode::Right, Focus::No) => {
                self.focus = focus_order[(at + 1) % focus_order.len()]
            }
            (KeyCode::BackTab | KeyCode::Up, _) | (KeyCode::Left, Focus::Yes) => {
                self.focus = focus_order[(at + focus_order.len() - 1) % focus_order.len()]
            }
            (KeyCode::Char(' ') | KeyCode::Left | KeyCode::Right, Focus::Scope)
            | (KeyCode::Char('*'), Focus::Scope | Focus::Count) => {
                self.scope = (self.scope + 1) % self.proposal.targets.len();
                self.count = TextField::default();
            }
            _ => self.field().into_iter().for_each(|field| field.press(key)),
        }
        self.error = None;
        Answer::NotYet
    }

    fn confirm(&mut self, zone: Tz) -> Answer {
        let until = self.until.text.trim().to_owned();
        if !until.is_empty() && parse_time(&until, zone, DayEdge::End).is_err() {
            (self.error, self.focus) =
                (Some("write the date like 2030-06-30".into()), Focus::Until);
            return Answer::NotYet;
        }
        let error = match self.is_bulk().then(|| self.expected_count()) {
            Some(None) => "they are still being counted".to_owned(),
            Some(Some(0)) => "none matches any more".to_owned(),
            Some(Some(count)) if self.count.text.trim() != count.to_string() => {
                format!("type {count} to confirm")
            }
            _ => {
                let reason = self.reason.text.trim().to_owned();
                return Answer::Yes(Box::new(ChangeRequest {
                    until,
                    reason,
                    ..self.proposal.repair(self.scope)
                }));
            }
        };
        (self.error, self.focus) = (Some(error), Focus::Count);
        Answer::NotYet
    }
}
