//! A long list of which only a window is loaded. The cursor stays on its row as others come and go.

use std::collections::BTreeMap;

use super::{
    listing::Listing,
    row::{Row, RowId},
};
use crate::ops::{COUNT_CAP, Position};

/// The next window is asked for when the cursor is within a screen and this many rows of the edge.
const PREFETCH_ROWS: usize = 10;

/// Where a row stands in the whole list.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ListPosition {
    /// A view may show several collections, one after the other. This is the index of the row's.
    pub section: usize,
    /// The row's sort keys.
    pub position: Position,
}

/// What a window is loaded around. It is found by its sort keys and not by an offset, so every part
/// of a list is equally quick to load.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Anchor {
    Start,
    End,
    At(ListPosition),
}

/// The rows of a list that are loaded.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Window {
    pub rows: Vec<(Row, ListPosition)>,
    /// Whether it holds the first row of the list.
    pub at_start: bool,
    /// Whether it holds the last row of the list.
    pub at_end: bool,
}

impl Window {
    pub fn whole(rows: impl IntoIterator<Item = Row>) -> Self {
        let rows = rows.into_iter().map(|row| (row, ListPosition::default()));
        Self {
            rows: rows.collect(),
            at_start: true,
            at_end: true,
        }
    }

    pub fn is_whole(&self) -> bool {
        self.at_start && self.at_end
    }

    fn index_of(&self, id: &RowId) -> Option<usize> {
        self.rows.iter().position(|(row, _)| row.id() == *id)
    }
}

#[derive(Debug, Clone)]
pub struct List {
    pub listing: Listing,
    /// `None` until the first rows arrive.
    pub window: Option<Window>,
    /// The anchor of the window that is wanted.
    pub anchor: Anchor,
    /// The anchor of the window that is loaded.
    loaded_anchor: Option<Anchor>,
    /// The selected row's index in the window.
    pub cursor: usize,
    /// The index in the window of the first row on the screen.
    pub top: usize,
    /// How many rows lie before the window, if that is known.
    rows_before_window: Option<usize>,
    /// How many rows the list has, up to `COUNT_CAP`. Only a list longer than its window is
    /// counted.
    pub count: Option<i64>,
    /// Whether the operator has moved the cursor off the first row.
    has_moved: bool,
    /// The row to select when the first window arrives.
    row_to_select: Option<RowId>,
    /// The marked rows, each as it was last seen.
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
            loaded_anchor: None,
            cursor: 0,
            top: 0,
            rows_before_window: None,
            count: None,
            has_moved: false,
            row_to_select: None,
            marks: BTreeMap::new(),
            all_marked: false,
            filter_error: None,
        }
    }

    /// A list for a listing that has these rows and more. The selected row stays selected.
    pub fn widened(&self, listing: Listing) -> Self {
        let mut list = Self::new(listing);

        if let Some((row, position)) = self.loaded_rows().get(self.cursor) {
            list.anchor = Anchor::At(position.clone());
            list.row_to_select = Some(row.id());
            list.has_moved = true;
        }

        list
    }

    fn loaded_rows(&self) -> &[(Row, ListPosition)] {
        match &self.window {
            Some(window) => &window.rows,
            None => &[],
        }
    }

    /// The rows of the window.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &Row> {
        self.loaded_rows().iter().map(|(row, _)| row)
    }

    pub fn selected(&self) -> Option<&Row> {
        self.loaded_rows().get(self.cursor).map(|(row, _)| row)
    }

    /// Whether the loaded window is the one around the current anchor.
    pub fn has_wanted_window(&self) -> bool {
        self.loaded_anchor.as_ref() == Some(&self.anchor)
    }

    /// Whether the row that the operator meant to select may not have arrived yet. The cursor then
    /// waits at the edge of the window, on some other row.
    pub fn is_loading(&self) -> bool {
        if self.filter_error.is_some() || self.has_wanted_window() {
            return false;
        }
        let Some(window) = &self.window else {
            return true;
        };

        let waits_at_top = self.cursor == 0 && !window.at_start;
        let waits_at_bottom = self.cursor + 1 == window.rows.len() && !window.at_end;
        waits_at_top || waits_at_bottom
    }

    /// How many rows the whole list has, up to `COUNT_CAP`.
    pub fn total(&self) -> Option<i64> {
        let window = self.window.as_ref()?;
        if window.is_whole() {
            Some(window.rows.len() as i64)
        } else {
            self.count
        }
    }

    /// The selected row's number in the whole list, from 1, if that is known.
    pub fn row_number(&self) -> Option<usize> {
        let window = self.window.as_ref()?;

        // At the end of the list, an exact count tells how many rows lie before the window.
        let rows_before = match self.count {
            Some(count) if window.at_end && !window.at_start && count < COUNT_CAP => {
                (count as usize).saturating_sub(window.rows.len())
            }
            _ => self.rows_before_window?,
        };

        Some(rows_before + self.cursor + 1)
    }

    pub fn has_marks(&self) -> bool {
        self.all_marked || !self.marks.is_empty()
    }

    pub fn unmark(&mut self) {
        self.marks.clear();
        self.all_marked = false;
    }

    /// Moves the cursor within the window. `height` is how many rows fit on the screen.
    pub fn move_cursor(&mut self, by: isize, height: usize) {
        self.select(self.cursor.saturating_add_signed(by), height);

        if by != 0 {
            self.move_anchor_with_cursor(height);
        }
    }

    /// Moves the anchor where the cursor needs it, which has another window fetched.
    fn move_anchor_with_cursor(&mut self, height: usize) {
        let Some(window) = &self.window else {
            return;
        };

        self.has_moved = self.cursor > 0 || !window.at_start;
        if !self.has_moved {
            self.anchor = Anchor::Start;
            return;
        }

        let margin = height + PREFETCH_ROWS;
        let is_near_top = !window.at_start && self.cursor < margin;
        let is_near_bottom = !window.at_end && window.rows.len() - self.cursor < margin;
        // New rows could push the selected one out of a window that is anchored at the start.
        let could_lose_row = self.anchor == Anchor::Start && !window.is_whole();

        // While a window is on its way, the anchor stays, or a held key would cancel every fetch.
        if (is_near_top || is_near_bottom || could_lose_row)
            && self.has_wanted_window()
            && let Some((_, position)) = window.rows.get(self.cursor)
        {
            self.anchor = Anchor::At(position.clone());
        }
    }

    /// Goes to the first row of the whole list.
    pub fn jump_to_start(&mut self, height: usize) {
        self.move_cursor(isize::MIN, height);

        let is_loaded = self.window.as_ref().is_some_and(|window| window.at_start);
        if !is_loaded {
            self.anchor = Anchor::Start;
            self.has_moved = false;
        }
    }

    /// Goes to the last row of the whole list.
    pub fn jump_to_end(&mut self, height: usize) {
        self.move_cursor(isize::MAX, height);

        let is_loaded = self.window.as_ref().is_some_and(|window| window.at_end);
        if !is_loaded {
            self.anchor = Anchor::End;
            self.has_moved = true;
        }
    }

    /// Brings the selected row onto the screen, whose height may have changed.
    pub fn scroll_to_cursor(&mut self, height: usize) {
        self.select(self.cursor, height);
    }

    /// Selects the row at this index or else the last one, and scrolls as little as possible.
    fn select(&mut self, index: usize, height: usize) {
        let length = self.loaded_rows().len();
        self.cursor = index.min(length.saturating_sub(1));

        // The cursor must be on the screen, and no line stays empty that a row could fill.
        let max_top = self.cursor.min(length.saturating_sub(height));
        let min_top = (self.cursor + 1).saturating_sub(height.max(1));
        self.top = self.top.min(max_top).max(min_top);
    }

    /// Takes the window that was loaded around the current anchor.
    pub fn receive(&mut self, window: Window, height: usize) {
        let is_new_anchor = !self.has_wanted_window();
        self.loaded_anchor = Some(self.anchor.clone());

        // The cursor goes to an end of the list, or follows its row into the new window.
        let followed = self.find_selected_row(&window);
        let stays_on_top = !self.has_moved && (is_new_anchor || self.listing.view.grows_upwards());
        let mut rows_before = None;
        let cursor = match self.anchor {
            Anchor::End if is_new_anchor => usize::MAX,
            Anchor::Start if stays_on_top => 0,
            _ => {
                // A row that is followed keeps its number, which tells where the window lies.
                if let Some(index) = followed
                    && let Some(number) = self.row_number()
                {
                    rows_before = Some(number.saturating_sub(index + 1));
                }
                followed.unwrap_or(self.cursor)
            }
        };
        self.rows_before_window = if window.at_start {
            Some(0)
        } else {
            rows_before
        };

        // The selected row keeps its line on the screen, unless the list is seen from its start.
        if self.top > 0 {
            let line = self.cursor - self.top;
            self.top = cursor.saturating_sub(line);
        }

        self.refresh_marks(&window);
        self.window = Some(window);
        self.filter_error = None;
        self.select(cursor, height);
    }

    /// The selected row's index in a new window. If that row has gone, it is the index of the next
    /// one that is still there.
    fn find_selected_row(&mut self, window: &Window) -> Option<usize> {
        let requested = self.row_to_select.take();
        let from_cursor = self.rows().skip(self.cursor).map(Row::id);

        let mut candidates = requested.into_iter().chain(from_cursor);
        candidates.find_map(|id| window.index_of(&id))
    }

    fn refresh_marks(&mut self, window: &Window) {
        for (row, _) in &window.rows {
            if let Some(marked) = self.marks.get_mut(&row.id()) {
                marked.clone_from(row);
            }
        }

        // Only a window that holds the whole list shows that a marked row has gone.
        if window.is_whole() {
            self.marks.retain(|id, _| window.index_of(id).is_some());
        }
    }
}
