//! Labelled lines, of which the details of every row are made.

use super::super::parts::*;
use crate::{
    model::time::Time,
    tui::state::{app::App, data_request::Detail},
};

/// Labelled lines, with the labels in a column of their own.
pub struct Fields<'a> {
    pub app: &'a App,
    /// What was fetched for this row, once it has arrived.
    pub detail: Option<&'a Detail>,
    pub fields: Vec<(String, Text)>,
}

impl Fields<'_> {
    pub fn add(&mut self, label: &str, value: impl Into<Text>) {
        self.fields.push((label.to_owned(), value.into()));
    }

    /// Unless it is empty.
    pub fn text(&mut self, label: &str, text: impl AsRef<str>) {
        if !text.as_ref().is_empty() {
            self.add(label, plain(text));
        }
    }

    pub fn time(&mut self, label: &str, time: Option<Time>) {
        if let Some(time) = time {
            self.add(
                label,
                vec![
                    plain(relative(self.app, time)),
                    faint(self.app, format!("  {}", absolute(self.app, time))),
                ],
            );
        }
    }

    pub fn error(&mut self, error: Option<&String>) {
        for (position, line) in error.iter().flat_map(|error| error.lines()).enumerate() {
            self.add(
                if position == 0 { "error" } else { "" },
                span(line, self.app.theme.warning),
            );
        }
    }

    /// What to do next. A console that can change nothing gives no such advice.
    pub fn advise(&mut self, label: &str, text: impl AsRef<str>) {
        if !self.app.read_only {
            self.add(label, span(text, self.app.theme.accent));
        }
    }

    pub fn key(&self, action: &str) -> String {
        self.app.keys.label(action)
    }

    pub fn lines(self, width: usize, most: usize) -> Vec<Text> {
        let widest = self
            .fields
            .iter()
            .map(|(label, _)| plain(label).width())
            .max()
            .unwrap_or(0);
        let indent = widest.min(22).min(width / 3) + 2;
        let labelled = |(label, value): (String, Text)| {
            let label = fit(faint(self.app, label), indent - 2)
                .into_iter()
                .chain([plain("  ")]);
            // A value may be as long as a file. Only as much as can be shown is wrapped.
            cut(
                label.chain(value.spans).collect::<Text>(),
                most.saturating_mul(width.max(1)),
            )
        };
        self.fields
            .into_iter()
            .flat_map(|field| wrap(labelled(field), width, indent))
            .take(most)
            .collect()
    }
}
