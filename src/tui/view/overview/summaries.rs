//! The Overview's short lists: resources, tasks, the next starts and ends of validity, and nodes.

use std::cmp::Reverse;

use super::pane::{Content, Pane};
use crate::{
    model::{task::RunStatus, text::counted},
    ops::{
        Overview,
        rows::{ResourceRow, RunRow},
    },
    tui::{
        state::app::App,
        view::{
            format::{FAILED, WAITING, capped, due_time, resource_state, run_state},
            text::{Text, cut, faint, fit, plain, span, title, widest},
        },
    },
};

const MAX_TASK_NAME_WIDTH: usize = 24;
const MIN_BAR_WIDTH: usize = 4;
/// The width of the column that says when a validity starts or ends.
const TIME_WIDTH: usize = 9;

pub fn resources(app: &App, overview: &Overview, width: usize) -> Pane {
    // Not all may fit, so those in trouble come first, and then those with open operations.
    let mut resources: Vec<&ResourceRow> = overview.resources.iter().collect();
    resources.sort_by_key(|resource| {
        let is_in_trouble = resource.error.is_some() || resource.maintenance;
        let has_backlog = overview
            .backlog
            .iter()
            .any(|group| group.resource == resource.name);
        Reverse((is_in_trouble, has_backlog))
    });

    let names = resources.iter().map(|resource| &resource.name);
    let name_width = widest(names).min(width / 3);
    let lines = resources
        .iter()
        .map(|resource| resource_line(app, overview, resource, name_width))
        .collect();

    let users = capped(overview.totals.users);
    let roles = counted(overview.totals.roles, "role");
    Pane {
        heading: Text::from(vec![
            title(app, "Resources"),
            faint(app, format!(" · {users} users, {roles}")),
        ]),
        content: Content::Lines(lines),
    }
}

fn resource_line(
    app: &App,
    overview: &Overview,
    resource: &ResourceRow,
    name_width: usize,
) -> Text {
    let mut line = fit(plain(&resource.name), name_width);
    line.push_span(plain("  "));
    line.push_span(resource_state(app, resource));

    let failed = overview.count_open(Some(&resource.name), FAILED);
    if failed > 0 {
        line.push_span(span(format!("  {failed} failed"), app.theme.critical));
    }

    let waiting = overview.count_open(Some(&resource.name), WAITING);
    if waiting > 0 {
        line.push_span(plain(format!("  {waiting} waiting")));
    }

    if !resource.is_target {
        line.push_span(faint(app, "  source"));
    }
    line
}

/// The last run of each task: first those that are running, and then the newest.
pub fn tasks(app: &App, overview: &Overview, width: usize) -> Pane {
    let last_runs = overview
        .tasks
        .iter()
        .filter_map(|task| task.last_run.as_ref());
    let mut runs: Vec<&RunRow> = last_runs.collect();
    runs.sort_by_key(|run| Reverse((run.status == RunStatus::Running, run.id)));

    let name_width = (width * 2 / 5).min(MAX_TASK_NAME_WIDTH);
    let bar_width = (width / 6).max(MIN_BAR_WIDTH);
    let mut lines = Vec::new();
    for run in runs {
        let mut line = fit(plain(&run.task), name_width);
        line.push_span(plain(" "));
        line.extend(run_state(app, run, bar_width));
        lines.push(line);
    }

    list_pane(app, "Tasks", lines, "None has run yet.")
}

pub fn transitions(app: &App, overview: &Overview) -> Pane {
    let mut lines = Vec::new();
    for transition in &overview.transitions {
        let owner = transition.owner.as_deref().unwrap_or("deleted user");

        let mut line = fit(plain(due_time(app, transition.at)), TIME_WIDTH);
        line.push_span(plain(owner));
        line.push_span(faint(app, format!("  {}", transition.what)));
        lines.push(line);
    }

    list_pane(
        app,
        "Starts and ends next",
        lines,
        "No validity starts or ends.",
    )
}

pub fn nodes(app: &App, overview: &Overview, width: usize) -> Pane {
    let mut lines = Vec::new();
    for node in &overview.nodes {
        let kind = if Some(node.id) == app.node {
            "this console"
        } else {
            node.kind.into()
        };
        let note = format!("  {kind}");

        let mut line = cut(plain(&node.name), width.saturating_sub(note.len()));
        line.push_span(faint(app, note));
        for resource in node.lacks.keys() {
            line.push_span(span(format!("  lacks {resource}"), app.theme.warning));
        }
        lines.push(line);
    }

    list_pane(app, "Nodes", lines, "None is running.")
}

fn list_pane(app: &App, heading: &str, mut lines: Vec<Text>, empty_message: &str) -> Pane {
    if lines.is_empty() {
        lines.push(faint(app, empty_message).into());
    }

    Pane {
        heading: title(app, heading).into(),
        content: Content::Lines(lines),
    }
}
