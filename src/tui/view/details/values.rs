//! The details of dirty states and controlled values.

use super::fields::Fields;
use crate::{
    ops::rows::{DirtyRow, DirtyState, ValueRow, ValueState},
    tui::view::text::{plain, span},
};

/// A script of up to this many lines is always shown from its start.
const SHORT_SCRIPT_LINES: usize = 5;
const LINES_BEFORE_FAILURE: usize = 2;

pub fn dirty_state(fields: &mut Fields<'_>, dirty: &DirtyRow) -> String {
    fields.add_error(dirty.error.as_deref());
    if let Some(script) = &dirty.script {
        add_script(fields, script, dirty.line);
    }

    match dirty.state {
        DirtyState::Blocked => {
            fields.add_text("so", "the role was saved, and the next drain evaluates it");
        }
        DirtyState::Exception => {
            fields.add_text(
                "so",
                "its last good values stay, and its holders get no new ones here",
            );
            fields.add_advice("to mend", format!("{} edits the role", fields.key("edit")));
        }
    }
    fields.add_time("since", Some(dirty.raised_at));

    format!(
        "role {}: {}/{}",
        dirty.role, dirty.resource, dirty.attribute
    )
}

/// Adds the script with its line numbers, which start at 1.
fn add_script(fields: &mut Fields<'_>, script: &str, failing_line: Option<usize>) {
    // A long script starts shortly before the failing line, which must not lie below the screen.
    let is_long = script.lines().count() > SHORT_SCRIPT_LINES;
    let skipped = match failing_line {
        Some(number) if is_long => number.saturating_sub(LINES_BEFORE_FAILURE + 1),
        _ => 0,
    };

    for (index, line) in script.lines().enumerate().skip(skipped) {
        let number = index + 1;
        let line = line.replace('\t', "    ");

        if failing_line == Some(number) {
            let style = fields.app.theme.critical;
            fields.add(&format!("▸{number:>4}"), span(line, style));
        } else {
            fields.add(&format!(" {number:>4}"), plain(line));
        }
    }
}

pub fn value(fields: &mut Fields<'_>, value: &ValueRow) -> String {
    let meaning = match value.state {
        ValueState::Active => {
            "holders of these roles get it, and it is removed from everybody else"
        }
        ValueState::Historic => "no role gives it any more, so it is removed wherever it is found",
    };

    fields.add_text("value", &value.value);
    fields.add_text(value.state.into(), meaning);
    fields.add_text("roles", value.roles.join(", "));

    format!("{}/{}", value.resource, value.attribute)
}
