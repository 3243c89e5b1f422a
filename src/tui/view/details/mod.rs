//! All that there is to say about one row.

mod fields;
mod objects;
mod work;

use self::fields::Fields;
use super::parts::*;
use crate::tui::state::{app::App, row::Row};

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
