//! All that there is to say about one row.

mod objects;
mod work;

use super::parts::*;
use crate::{
    model::time::Time,
    tui::{app::App, data::Detail, row::Row},
};

/// Labelled lines, with the labels in a column of their own.
struct Fields<'a> {
    app: &'a App,
    /// What was fetched for this row, once it has arrived.
    detail: Option<&'a Detail>,
    fields: Vec<(String, Text)>,
}

impl Fields<'_> {
    fn add(&mut self, label: &str, value: impl Into<Text>) {
        self.fields.push((label.to_owned(), value.into()));
    }

    /// Unless it is empty.
    fn text(&mut self, label: &str, text: impl AsRef<str>) {
        if !text.as_ref().is_empty() {
            self.add(label, plain(text));
        }
    }

    fn time(&mut self, label: &str, time: Option<Time>) {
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

    fn error(&mut self, error: Option<&String>) {
        for (position, line) in error.iter().flat_map(|error| error.lines()).enumerate() {
            self.add(
                if position == 0 { "error" } else { "" },
                span(line, self.app.theme.warning),
            );
        }
    }

    /// What to do next. A console that can change nothing gives no such advice.
    fn advise(&mut self, label: &str, text: impl AsRef<str>) {
        if !self.app.read_only {
            self.add(label, span(text, self.app.theme.accent));
        }
    }

    fn key(&self, action: &str) -> String {
        self.app.keys.first(action)
    }

    fn lines(self, width: usize, most: usize) -> Vec<Text> {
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

/// The row's name and up to `most` lines about it, the most telling first.
pub fn of(app: &App, row: &Row, width: usize, most: usize) -> (String, Vec<Text>) {
    let mut fields = Fields {
        app,
        detail: app.detail_of(row),
        fields: Vec::new(),
    };
    let name = match row {
        Row::Attention(item) => {
            fields.text("what", &item.headline);
            fields.text("why", &item.why);
            "Needs attention".to_owned()
        }
        Row::Operation(op) => work::operation(&mut fields, op),
        Row::Dirty(state) => work::dirty(&mut fields, state),
        Row::Value(value) => work::value(&mut fields, value),
        Row::Task(task) => work::task(&mut fields, task),
        Row::Run(run) => work::run(&mut fields, run),
        Row::Resource(resource) => objects::resource(&mut fields, resource),
        Row::Account(shadow) => objects::account(&mut fields, shadow),
        Row::User(user) => objects::user(&mut fields, user),
        Row::Role(role) => objects::role(&mut fields, role),
        Row::Failure(failure) => {
            fields.error(Some(&failure.error));
            failure.item.clone()
        }
        Row::Hold(hold) => {
            let held = app
                .overview
                .iter()
                .flat_map(|overview| &overview.held)
                .find(|run| run.id == hold.run);
            held.into_iter()
                .for_each(|run| work::hold(&mut fields, run));
            fields.text(
                "run",
                format!(
                    "{} is {}{}",
                    hold.run,
                    hold.status,
                    if hold.approved {
                        "; this was approved"
                    } else {
                        ""
                    }
                ),
            );
            format!("{} {}", hold.harm.words(), hold.object)
        }
        Row::Problem(problem) => {
            fields.error(Some(&problem.error));
            fields.text(
                "so",
                "the attribute gets no new value until the mapping or the user's data is mended",
            );
            format!(
                "{}: {}/{}",
                problem.owner.as_deref().unwrap_or("a deleted user"),
                problem.resource,
                problem.attribute
            )
        }
        Row::Audit(record) => {
            fields.text("detail", &record.detail);
            fields.text("cause", &record.cause);
            fields.text("by", &record.actor);
            fields.time("at", Some(record.at));
            format!("{}: {}", record.action, record.object)
        }
        Row::Log(line) => {
            fields.text("message", &line.text);
            fields.time("at", Some(line.at));
            line.level.as_str().to_lowercase()
        }
    };
    (name, fields.lines(width, most))
}
