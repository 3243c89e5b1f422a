//! A long list of which only a window is loaded. The cursor follows its row as others come and go.

use std::collections::BTreeSet;

use crate::{
    model::ids::{DirtyId, OperationId, ValueId},
    ops::{Attention, Window, rows::*},
};

/// Windows start at a multiple of this and reach this far beyond the screen, so scrolling rarely waits.
const MARGIN: usize = 50;

#[derive(Debug, Clone, PartialEq)]
pub enum Row {
    Attention(Attention),
    Operation(OperationRow),
    Dirty(DirtyRow),
    Value(ValueRow),
    Task(TaskRow),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RowId {
    Attention(String),
    Operation(OperationId),
    Dirty(DirtyId),
    Value(ValueId),
    Task(String),
}

impl Row {
    pub fn id(&self) -> RowId {
        match self {
            Self::Attention(item) => RowId::Attention(item.key.clone()),
            Self::Operation(op) => RowId::Operation(op.id),
            Self::Dirty(state) => RowId::Dirty(state.id),
            Self::Value(value) => RowId::Value(value.id),
            Self::Task(task) => RowId::Task(task.name.clone()),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct List {
    /// `None` until the first rows arrive.
    pub window: Option<Window<Row>>,
    /// Positions in the whole list.
    pub cursor: usize,
    pub top: usize,
    /// The row that the cursor stays on.
    pub following: Option<RowId>,
    pub marks: BTreeSet<OperationId>,
    pub filter: String,
    /// Why the filter cannot be used.
    pub complaint: Option<String>,
}

impl List {
    pub fn filtered(filter: String) -> Self {
        Self { filter, ..Self::default() }
    }

    pub fn total(&self) -> usize {
        self.window.as_ref().map_or(0, |window| window.total)
    }

    pub fn row(&self, position: usize) -> Option<&Row> {
        let window = self.window.as_ref()?;
        window.rows.get(position.checked_sub(window.offset)?)
    }

    pub fn selected(&self) -> Option<&Row> {
        self.row(self.cursor)
    }

    /// Offset and size of the window to load for a screen of `height` rows.
    pub fn wanted(&self, height: usize) -> (usize, usize) {
        ((self.top / MARGIN).saturating_sub(1) * MARGIN, height + 3 * MARGIN)
    }

    pub fn go_to(&mut self, position: usize, height: usize) {
        self.cursor = position.min(self.total().saturating_sub(1));
        let lowest = self.cursor.min(self.total().saturating_sub(height));
        self.top = self.top.min(lowest).max((self.cursor + 1).saturating_sub(height.max(1)));
        self.following = self.selected().map(Row::id);
    }

    pub fn receive(&mut self, window: Window<Row>, height: usize) {
        let found = window.rows.iter().position(|row| Some(row.id()) == self.following);
        let position = found.map_or(self.cursor, |found| window.offset + found);
        // The row keeps its line on the screen, unless the list is seen from its start.
        if self.top > 0 {
            self.top = (self.top + position).saturating_sub(self.cursor);
        }
        if window.rows.len() == window.total {
            self.marks.retain(|id| window.rows.iter().any(|row| row.id() == RowId::Operation(*id)));
        }
        self.window = Some(window);
        self.complaint = None;
        self.go_to(position, height);
    }
}
