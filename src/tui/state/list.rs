//! A long list of which only a window is loaded. The cursor follows its row as others come and go.

use std::collections::BTreeMap;

use super::{
    listing::Listing,
    row::{Row, RowId},
};
use crate::ops::{CAP, Position};

/// Where a row stands: in which of the view's collections, and with which sort keys.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ListPosition {
    pub section: usize,
    pub position: Position,
}

/// What a window is loaded around. It is found by key, so every part of a list costs the same.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Anchor {
    Start,
    End,
    At(ListPosition),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Window {
    pub rows: Vec<(Row, ListPosition)>,
    pub at_start: bool,
    pub at_end: bool,
}

impl Window {
    pub fn whole(rows: impl IntoIterator<Item = Row>) -> Self {
        Self {
            rows: rows
                .into_iter()
                .map(|row| (row, ListPosition::default()))
                .collect(),
            at_start: true,
            at_end: true,
        }
    }

    pub fn is_whole(&self) -> bool {
        self.at_start && self.at_end
    }

    fn find(&self, id: &RowId) -> Option<usize> {
        self.rows.iter().position(|(row, _)| row.id() == *id)
    }
}

#[derive(Debug, Clone)]
pub struct List {
    pub listing: Listing,
    /// `None` until the first rows arrive.
    pub window: Option<Window>,
    pub anchor: Anchor,
    /// The anchor of the window that is loaded.
    pub loaded: Option<Anchor>,
    /// Positions in the window.
    pub cursor: usize,
    pub top: usize,
    /// How many rows lie before the window, if that is known.
    skipped: Option<usize>,
    /// Up to `CAP`. Only a list that is longer than its window is counted.
    pub counted: Option<i64>,
    /// Whether the cursor has left the first row.
    moved: bool,
    /// The row that the cursor takes in the first window.
    sought: Option<RowId>,
    /// Each as it was last seen.
    pub marks: BTreeMap<RowId, Row>,
    pub all_marked: bool,
    /// Why the filter cannot be used.
    pub filter_error: Option<String>,
}

impl List {
    pub fn new(listing: Listing) -> Self {
        Self {
            listing,
            window: None,
            anchor: Anchor::Start,
            loaded: None,
            cursor: 0,
            top: 0,
            skipped: None,
            counted: None,
            moved: false,
            sought: None,
            marks: BTreeMap::new(),
            all_marked: false,
            filter_error: None,
        }
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = &Row> {
        self.window
            .as_ref()
            .map_or(&[][..], |window| &window.rows)
            .iter()
            .map(|(row, _)| row)
    }

    pub fn selected(&self) -> Option<&Row> {
        Some(&self.window.as_ref()?.rows.get(self.cursor)?.0)
    }

    /// Whether the row that the cursor is meant to be on has yet to arrive.
    pub fn is_loading(&self) -> bool {
        let at_edge = |window: &Window| {
            (self.cursor == 0 && !window.at_start)
                || (self.cursor + 1 == window.rows.len() && !window.at_end)
        };
        self.filter_error.is_none()
            && self.loaded.as_ref() != Some(&self.anchor)
            && self.window.as_ref().is_none_or(at_edge)
    }

    /// The same rows and more, with the cursor on the row that it is on.
    pub fn widened(&self, listing: Listing) -> Self {
        match self
            .window
            .as_ref()
            .and_then(|window| window.rows.get(self.cursor))
        {
            Some((row, place)) => Self {
                anchor: Anchor::At(place.clone()),
                sought: Some(row.id()),
                moved: true,
                ..Self::new(listing)
            },
            None => Self::new(listing),
        }
    }

    /// Up to `CAP`.
    pub fn total(&self) -> Option<i64> {
        self.window.as_ref().and_then(|window| {
            if window.is_whole() {
                Some(window.rows.len() as i64)
            } else {
                self.counted
            }
        })
    }

    /// The cursor's place in the whole list, from 1.
    pub fn row_number(&self) -> Option<usize> {
        let window = self.window.as_ref()?;
        let from_end = self
            .counted
            .filter(|total| window.at_end && !window.at_start && *total < CAP);
        Some(
            from_end
                .map(|total| (total as usize).saturating_sub(window.rows.len()))
                .or(self.skipped)?
                + self.cursor
                + 1,
        )
    }

    pub fn has_marks(&self) -> bool {
        self.all_marked || !self.marks.is_empty()
    }

    pub fn unmark(&mut self) {
        self.marks.clear();
        self.all_marked = false;
    }

    pub fn move_cursor(&mut self, by: isize, height: usize) {
        self.show(self.cursor.saturating_add_signed(by), height);
        let Some(window) = self.window.as_ref().filter(|_| by != 0) else {
            return;
        };
        self.moved = self.cursor > 0 || !window.at_start;
        let near_edge = (!window.at_start && self.cursor < height + 10)
            || (!window.at_end && window.rows.len() - self.cursor < height + 10);
        // New rows could push the cursor's out of a window that hangs on the start of the list.
        let unsafe_at_start = self.anchor == Anchor::Start && !window.is_whole();
        if !self.moved {
            self.anchor = Anchor::Start;
        } else if let Some((_, place)) = window.rows.get(self.cursor).filter(|_| {
            (near_edge || unsafe_at_start) && self.loaded.as_ref() == Some(&self.anchor)
        }) {
            self.anchor = Anchor::At(place.clone());
        }
    }

    /// To the first or the last row of the whole list.
    pub fn jump(&mut self, to_end: bool, height: usize) {
        self.move_cursor(if to_end { isize::MAX } else { isize::MIN }, height);
        if self.window.as_ref().is_none_or(|window| {
            !if to_end {
                window.at_end
            } else {
                window.at_start
            }
        }) {
            (self.anchor, self.moved) = (if to_end { Anchor::End } else { Anchor::Start }, to_end);
        }
    }

    fn show(&mut self, position: usize, height: usize) {
        let length = self.rows().len();
        self.cursor = position.min(length.saturating_sub(1));
        let lowest = self.cursor.min(length.saturating_sub(height));
        self.top = self
            .top
            .min(lowest)
            .max((self.cursor + 1).saturating_sub(height.max(1)));
    }

    /// Takes the window that was loaded around the current anchor.
    pub fn receive(&mut self, window: Window, height: usize) {
        let is_new = self.loaded.replace(self.anchor.clone()).as_ref() != Some(&self.anchor);
        let stays_on_top = !self.moved && (is_new || self.listing.view.grows_upwards());
        // If its own row has gone, the cursor takes the next one that is still there.
        let sought = self.sought.take();
        let followed = sought
            .into_iter()
            .chain(self.rows().skip(self.cursor).map(Row::id))
            .find_map(|id| window.find(&id));
        let (position, carried) = match self.anchor {
            Anchor::End if is_new => (usize::MAX, None),
            Anchor::Start if stays_on_top => (0, None),
            _ => (
                followed.unwrap_or(self.cursor),
                followed.zip(self.row_number()),
            ),
        };
        self.skipped = if window.at_start {
            Some(0)
        } else {
            carried.map(|(position, ordinal)| ordinal.saturating_sub(position + 1))
        };
        // The row keeps its line on the screen, unless the list is seen from its start.
        if self.top > 0 {
            self.top = position.saturating_sub(self.cursor - self.top);
        }
        for (row, _) in &window.rows {
            self.marks
                .entry(row.id())
                .and_modify(|marked| marked.clone_from(row));
        }
        if window.is_whole() {
            self.marks.retain(|id, _| window.find(id).is_some());
        }
        (self.window, self.filter_error) = (Some(window), None);
        self.show(position, height);
    }
}
