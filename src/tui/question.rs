//! The question before a change. Its targets are fixed when it opens, so they cannot shift under the answer.

use chrono_tz::Tz;
use crossterm::event::{KeyCode, KeyEvent};

use super::{
    dialog::Field,
    listing::{Listing, View},
    repair::{Proposal, Repair, Targets, Verb},
    row::{Row, RowId},
};
use crate::model::{
    text::counted,
    time::{DayEdge, parse_time},
};

/// Where the keys go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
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
    pub focus: Stop,
    pub count: Field,
    pub until: Field,
    pub reason: Field,
    /// How far its lines are scrolled.
    pub scroll: usize,
    /// Why the last yes was not taken.
    pub complaint: Option<String>,
}

pub enum Answer {
    Yes(Box<Repair>),
    No,
    NotYet,
}

impl Question {
    pub fn new(proposal: Proposal) -> Self {
        let (count, until, reason) = Default::default();
        let mut question = Self {
            proposal,
            scope: 0,
            focus: Stop::No,
            count,
            until,
            reason,
            scroll: 0,
            complaint: None,
        };
        question.focus = question
            .stops()
            .into_iter()
            .find(|stop| *stop != Stop::Scope)
            .unwrap_or(Stop::No);
        question
    }

    pub fn targets(&self) -> Option<&Targets> {
        self.proposal.targets.get(self.scope)
    }

    fn is_bulk(&self) -> bool {
        self.proposal.typed_count.is_some()
            || !matches!(self.proposal.targets.as_slice(), [] | [Targets::Rows(_)])
    }

    /// What must be typed; `None` while the targets are being counted.
    pub fn expected_count(&self) -> Option<usize> {
        self.proposal
            .typed_count
            .or_else(|| self.targets()?.count())
    }

    pub fn stops(&self) -> Vec<Stop> {
        let verb = &self.proposal.verb;
        let bulk = self.is_bulk();
        let stops = [
            (Stop::Scope, self.proposal.targets.len() > 1),
            (Stop::Count, bulk),
            (Stop::Until, *verb == Verb::Assign),
            (Stop::Reason, bulk || *verb == Verb::Fail),
            (Stop::No, true),
            (Stop::Yes, true),
        ];
        stops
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
    pub fn unfrozen(&self) -> Option<&Listing> {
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

    pub fn field(&mut self) -> Option<&mut Field> {
        match self.focus {
            Stop::Count => Some(&mut self.count),
            Stop::Until => Some(&mut self.until),
            Stop::Reason => Some(&mut self.reason),
            Stop::Scope | Stop::No | Stop::Yes => None,
        }
    }

    pub fn press(&mut self, key: KeyEvent, zone: Tz) -> Answer {
        let stops = self.stops();
        let at = stops
            .iter()
            .position(|stop| *stop == self.focus)
            .unwrap_or(0);
        let on_button = matches!(self.focus, Stop::No | Stop::Yes);
        match (key.code, self.focus) {
            (KeyCode::Esc, _) | (KeyCode::Enter, Stop::No) => return Answer::No,
            (KeyCode::Char('n' | 'q'), _) if on_button => return Answer::No,
            (KeyCode::Char('y'), _) if on_button => return self.confirm(zone),
            (KeyCode::Enter, Stop::Yes) => return self.confirm(zone),
            (KeyCode::Down | KeyCode::Char('j'), _) if stops.len() == 2 => self.scroll += 1,
            (KeyCode::Up | KeyCode::Char('k'), _) if stops.len() == 2 => {
                self.scroll = self.scroll.saturating_sub(1)
            }
            (KeyCode::Tab | KeyCode::Down | KeyCode::Enter, _) | (KeyCode::Right, Stop::No) => {
                self.focus = stops[(at + 1) % stops.len()]
            }
            (KeyCode::BackTab | KeyCode::Up, _) | (KeyCode::Left, Stop::Yes) => {
                self.focus = stops[(at + stops.len() - 1) % stops.len()]
            }
            (KeyCode::Char(' ') | KeyCode::Left | KeyCode::Right, Stop::Scope)
            | (KeyCode::Char('*'), Stop::Scope | Stop::Count) => {
                self.scope = (self.scope + 1) % self.proposal.targets.len();
                self.count = Field::default();
            }
            _ => self.field().into_iter().for_each(|field| field.press(key)),
        }
        self.complaint = None;
        Answer::NotYet
    }

    fn confirm(&mut self, zone: Tz) -> Answer {
        let until = self.until.text.trim().to_owned();
        if !until.is_empty() && parse_time(&until, zone, DayEdge::End).is_err() {
            (self.complaint, self.focus) =
                (Some("write the date like 2030-06-30".into()), Stop::Until);
            return Answer::NotYet;
        }
        let complaint = match self.is_bulk().then(|| self.expected_count()) {
            Some(None) => "they are still being counted".to_owned(),
            Some(Some(0)) => "none matches any more".to_owned(),
            Some(Some(count)) if self.count.text.trim() != count.to_string() => {
                format!("type {count} to confirm")
            }
            _ => {
                let reason = self.reason.text.trim().to_owned();
                return Answer::Yes(Box::new(Repair {
                    until,
                    reason,
                    ..self.proposal.repair(self.scope)
                }));
            }
        };
        (self.complaint, self.focus) = (Some(complaint), Stop::Count);
        Answer::NotYet
    }
}
