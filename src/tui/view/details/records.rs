//! The details of rows that only report: the Overview's items, problems, the audit and the log.

use super::fields::Fields;
use crate::{
    ops::{
        AttentionItem,
        rows::{AuditRow, ProblemRow},
    },
    tui::state::row::LogLine,
};

pub fn attention(fields: &mut Fields<'_>, item: &AttentionItem) -> String {
    fields.add_text("what", &item.headline);
    fields.add_text("why", &item.why);

    "Needs attention".to_owned()
}

pub fn problem(fields: &mut Fields<'_>, problem: &ProblemRow) -> String {
    fields.add_error(Some(&problem.error));
    fields.add_text(
        "so",
        "the attribute gets no new value until the mapping or the user's data is mended",
    );

    let owner = problem.owner.as_deref().unwrap_or("a deleted user");
    format!("{owner}: {}/{}", problem.resource, problem.attribute)
}

pub fn audit(fields: &mut Fields<'_>, record: &AuditRow) -> String {
    fields.add_text("detail", &record.detail);
    fields.add_text("cause", &record.cause);
    fields.add_text("by", &record.actor);
    fields.add_time("at", Some(record.at));

    format!("{}: {}", record.action, record.object)
}

pub fn log(fields: &mut Fields<'_>, line: &LogLine) -> String {
    fields.add_text("message", &line.text);
    fields.add_time("at", Some(line.at));

    line.level.as_str().to_lowercase()
}
