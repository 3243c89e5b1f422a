//! The Overview: what is wrong, worst first, and under it how things are going.

use ratatui::{
    buffer::Buffer,
    layout::{Constraint, Layout, Rect},
    text::Line,
    widgets::{Sparkline, Widget},
};

use super::parts::*;
use crate::{
    model::{operation::OperationStatus::*, resource::Availability, task::RunStatus, text::counted},
    ops::{CHART_SECONDS, CHART_STEPS, Overview},
    tui::{app::App, list::Row},
};

const FIRST_STEPS: [&str; 8] = [
    "This repository is empty. To begin, in another terminal:",
    "",
    "  idtop apply FOLDER     stores your resources, roles and tasks",
    "  idtop reconcile hr     imports your people, if you named the source hr",
    "",
    "This screen follows as that happens. docs/walk-through.md has every step.",
    "",
    "To look around first, quit with q and run: idtop demo",
];

/// How many items fit. Each takes two lines, and together no more than half the screen.
pub fn attention_rows(body: Rect) -> usize {
    usize::from(body.height / 2).saturating_sub(2).div_euclid(2).max(1)
}

pub fn draw(app: &App, body: Rect, buffer: &mut Buffer) {
    let Some(overview) = &app.overview else {
        return put([plain("Loading.").into()], panel(app, title(app, "Overview"), body, buffer), buffer);
    };
    if overview.resources.is_empty() && overview.totals.users == 0 {
        return put(
            FIRST_STEPS.map(|line| plain(line).into()),
            panel(app, title(app, "Welcome"), body, buffer),
            buffer,
        );
    }
    let items = (app.list().total().min(attention_rows(body)) * 2).max(1) as u16;
    let [top, rest] = Layout::vertical([Constraint::Length(items + 2), Constraint::Fill(1)]).areas(body);
    let [upper, lower] = Layout::vertical([Constraint::Fill(1); 2]).areas(rest);
    let halves = |area| Layout::horizontal([Constraint::Fill(1); 2]).areas::<2>(area);
    attention(app, top, buffer);
    resources(app, overview, halves(upper)[0], buffer);
    throughput(app, overview, halves(upper)[1], buffer);
    tasks(app, overview, halves(lower)[0], buffer);
    coming(app, overview, halves(lower)[1], buffer);
}

fn attention(app: &App, area: Rect, buffer: &mut Buffer) {
    let list = app.list();
    let count = if list.total() > 0 { format!(" · {}", list.total()) } else { String::new() };
    let inside = panel(app, vec![title(app, "Needs attention"), plain(count)], area, buffer);
    let mut lines = Vec::new();
    for position in list.top..list.total() {
        let Some(Row::Attention(item)) = list.row(position) else { continue };
        let (sign, style) = severity(app, item.severity);
        let (cursor, headline) =
            if position == list.cursor { ("▸ ", app.theme.selected) } else { ("  ", app.theme.title) };
        lines.push(Line::from(vec![
            span(cursor, app.theme.key),
            span(sign, style),
            plain(" "),
            span(&item.headline, headline),
        ]));
        lines.push(plain(format!("    {}", item.why.lines().next().unwrap_or_default())).into());
    }
    if lines.is_empty() && list.window.is_some() {
        lines.push(span("Nothing. No failure, no outage and no broken script.", app.theme.good).into());
    }
    put(lines, inside, buffer);
}

fn resources(app: &App, overview: &Overview, area: Rect, buffer: &mut Buffer) {
    let size =
        format!(" · {} users · {}", capped(overview.totals.users), counted(overview.totals.roles, "role"));
    let inside = panel(app, vec![title(app, "Resources"), faint(app, size)], area, buffer);
    let name_width = overview
        .resources
        .iter()
        .map(|resource| plain(&resource.name).width())
        .max()
        .unwrap_or(0)
        .min(usize::from(inside.width) / 3);
    let lines = overview.resources.iter().map(|resource| {
        let state = match resource.availability {
            _ if resource.maintenance => span("paused", app.theme.warning),
            Availability::Up => span("up", app.theme.good),
            Availability::Unknown => faint(app, "unknown"),
            bad => span(bad.to_string(), app.theme.critical),
        };
        let open = |statuses: &[_]| overview.open(Some(&resource.name), statuses);
        let counts = [(open(&[Queued, Executing, Postponed, Held]), "waiting"), (open(&[Failed]), "failed")];
        let counts: Vec<String> = counts
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!("{count} {what}"))
            .collect();
        let rest = if resource.is_target { plain(counts.join(", ")) } else { faint(app, "source") };
        Line::from(
            [fit(plain(&resource.name), name_width), vec![plain("  ")], fit(state, 9), vec![rest]].concat(),
        )
    });
    put(lines, inside, buffer);
}

fn throughput(app: &App, overview: &Overview, area: Rect, buffer: &mut Buffer) {
    let width = usize::from(area.width.saturating_sub(4)).min(CHART_STEPS as usize);
    let steps = &overview.throughput[overview.throughput.len().saturating_sub(width)..];
    let span_shown = crate::model::time::format_span(chrono::TimeDelta::seconds(
        steps.len() as i64 * i64::from(CHART_SECONDS),
    ));
    let landed = format!(" · {} in {span_shown}", steps.iter().sum::<i64>());
    let inside = panel(app, vec![title(app, "Landed"), faint(app, landed)], area, buffer);
    let [chart, words] = Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]).areas(inside);
    // A single operation still shows beside an import of thousands.
    let highest = steps.iter().copied().max().unwrap_or(0).max(1).unsigned_abs();
    let lowest = highest.div_ceil(u64::from(chart.height.max(1)) * 8);
    let bars = steps.iter().map(|count| if *count > 0 { count.unsigned_abs().max(lowest) } else { 0 });
    let chart =
        Rect { x: chart.right().saturating_sub(width as u16).max(chart.x), ..chart }.intersection(chart);
    Sparkline::default().data(bars).max(highest).style(app.theme.accent).render(chart, buffer);
    let (to_plan, to_send) = (capped(overview.totals.recomputes), overview.open(None, &[Queued, Executing]));
    put([faint(app, format!("{to_plan} to recompute, {to_send} to send")).into()], words, buffer);
}

fn tasks(app: &App, overview: &Overview, area: Rect, buffer: &mut Buffer) {
    let inside = panel(app, title(app, "Tasks"), area, buffer);
    let mut runs: Vec<_> = overview.tasks.iter().filter_map(|task| task.last_run.as_ref()).collect();
    runs.sort_by_key(|run| (run.status != RunStatus::Running, std::cmp::Reverse(run.id)));
    let name_width = usize::from(inside.width) * 2 / 5;
    let lines = runs.into_iter().map(|run| {
        Line::from(
            [fit(plain(&run.task), name_width), vec![plain(" ")], run_state(app, run, 8).spans].concat(),
        )
    });
    put(lines, inside, buffer);
}

fn coming(app: &App, overview: &Overview, area: Rect, buffer: &mut Buffer) {
    let inside = panel(app, title(app, "Starts and ends next"), area, buffer);
    let lines = overview.transitions.iter().map(|next| {
        let what = vec![
            plain(next.owner.as_deref().unwrap_or("deleted user")),
            faint(app, format!("  {}", next.what)),
        ];
        Line::from([fit(plain(relative(app, next.at.max(app.now))), 9), what].concat())
    });
    let none = overview.transitions.is_empty().then(|| faint(app, "No validity starts or ends.").into());
    put(lines.chain(none), inside, buffer);
}
