//! What one half of a band of the Overview shows.

use crate::tui::view::text::Text;

pub struct Pane {
    pub heading: Text,
    pub content: Content,
}

pub enum Content {
    /// A count for each bar, the oldest first.
    Chart(Vec<i64>),
    Lines(Vec<Text>),
}
