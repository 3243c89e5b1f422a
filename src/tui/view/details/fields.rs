//! Labelled lines, of which the details of every row are made.

use crate::{
    model::time::Time,
    tui::{
        state::{app::App, data_request::Detail},
        view::{
            format::{absolute_time, relative_time},
            text::{Text, cut, faint, fit, plain, span, widest, wrap},
        },
    },
};

const MAX_LABEL_WIDTH: usize = 22;
/// What stands between a label and its value.
const GAP: &str = "  ";

/// Labelled lines, with the labels in a column of their own.
pub struct Fields<'a> {
    pub app: &'a App,
    /// What was fetched for this row, once it has arrived.
    pub detail: Option<&'a Detail>,
    fields: Vec<Field>,
}

struct Field {
    label: String,
    value: Text,
}

impl<'a> Fields<'a> {
    pub fn new(app: &'a App, detail: Option<&'a Detail>) -> Self {
        Self {
            app,
            detail,
            fields: Vec::new(),
        }
    }

    pub fn add(&mut self, label: &str, value: impl Into<Text>) {
        self.fields.push(Field {
            label: label.to_owned(),
            value: value.into(),
        });
    }

    /// Adds plain text, unless it is empty.
    pub fn add_text(&mut self, label: &str, text: impl AsRef<str>) {
        if !text.as_ref().is_empty() {
            self.add(label, plain(text));
        }
    }

    pub fn add_time(&mut self, label: &str, time: Option<Time>) {
        let Some(time) = time else { return };

        let relative = plain(relative_time(self.app, time));
        let absolute = faint(self.app, format!("  {}", absolute_time(self.app, time)));
        self.add(label, vec![relative, absolute]);
    }

    pub fn add_error(&mut self, error: Option<&str>) {
        let Some(error) = error else { return };

        for (index, line) in error.lines().enumerate() {
            let label = if index == 0 { "error" } else { "" };
            self.add(label, span(line, self.app.theme.warning));
        }
    }

    /// Adds what to do next. A console that can change nothing gives no such advice.
    pub fn add_advice(&mut self, label: &str, advice: impl AsRef<str>) {
        if !self.app.read_only {
            self.add(label, span(advice, self.app.theme.accent));
        }
    }

    /// The key to press for an action.
    pub fn key(&self, action: &str) -> String {
        self.app.keys.label(action)
    }

    pub fn into_lines(self, width: usize, max_lines: usize) -> Vec<Text> {
        let labels = self.fields.iter().map(|field| &field.label);
        let label_width = widest(labels).min(MAX_LABEL_WIDTH).min(width / 3);
        let indent = label_width + GAP.len();

        // A value may be as long as a file, so only as much as can be shown is wrapped.
        let max_columns = max_lines.saturating_mul(width.max(1));

        let mut lines = Vec::new();
        for field in self.fields {
            if lines.len() >= max_lines {
                break;
            }

            let mut line = fit(faint(self.app, field.label), label_width);
            line.push_span(plain(GAP));
            line.extend(field.value);
            lines.extend(wrap(cut(line, max_columns), width, indent));
        }

        lines.truncate(max_lines);
        lines
    }
}
