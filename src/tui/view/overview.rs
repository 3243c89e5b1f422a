//! The Overview: what is wrong, worst first, and under it how things are going.

use chrono::TimeDelta;
use ratatui::{
    buffer::Buffer,
    layout::{Margin, Rect},
    text::Line,
    widgets::{Sparkline, Widget},
};

use super::parts::*;
use crate::{
    model::{operation::OperationStatus::*, task::RunStatus, text::counted, time::format_span},
    ops::{Attention, CHART_SECONDS, Lead, Overview},
    tui::{
        actions::resources,
        state::{
            app::App,
            layout::attention_rows,
            links::{Link, links_of},
            row::Row,
        },
    },
};

const FIRST_STEPS: [&str; 8] = [
    "This repository is empty. To begin, in another terminal:",
    "",
    "  idtop apply FOLDER     stores your resources, roles and tasks",
    "  idtop reconcile hr     imports your people, if you named the source hr",
    "",
    "This screen follows as that happens. docs/walk-through.md has every step.",
    "",
    "To look around first, quit and run: idtop demo",
];

/// One half of a band across the frame.
struct Pane<'a> {
    heading: Text,
    content: Content<'a>,
}

enum Content<'a> {
    Chart(Vec<i64>),
    /// With the width that they may take.
    Lines(Box<dyn Fn(usize) -> Vec<Text> + 'a>),
}

pub fn draw(app: &App, body: Rect, buffer: &mut Buffer) {
    let Some(overview) = &app.overview else {
        return draw_lines(
            [plain("Loading.").into()],
            panel(app, title(app, "Overview"), body, buffer),
            buffer,
        );
    };
    if overview.resources.is_empty() && overview.totals.users == 0 {
        return draw_lines(
            FIRST_STEPS.map(|line| plain(line).into()),
            panel(app, title(app, "Welcome"), body, buffer),
            buffer,
        );
    }
    let count = app.list.rows().len();
    let heading = vec![
        title(app, "Needs attention"),
        plain(if count > 0 {
            format!(" · {count}")
        } else {
            String::new()
        }),
    ];
    let inside = panel(app, heading, body, buffer);
    let items = attention(app, inside.width, attention_rows(body));
    let top = Rect {
        height: inside.height.min(items.len() as u16),
        ..inside
    };
    draw_lines(items, top, buffer);
    if count > app.list.top + attention_rows(body) {
        caption(
            app,
            span(
                format!("{} more below", count - app.list.top - attention_rows(body)),
                app.theme.warning,
            ),
            body,
            true,
            buffer,
        );
    }

    // Each band has its rule and at least one line. The resources are served first, then the charts.
    let spare = inside.height - top.height;
    let middle = (overview.resources.len().clamp(3, 12) as u16 + 1)
        .max(spare / 4)
        .min(spare.saturating_sub(5).max(spare.min(2)));
    let charts = (spare - middle - ((spare - middle) * 2 / 5).max((spare - middle).min(2))).min(10);
    let middle = middle.max((spare - charts) / 2);
    let width = usize::from(body.width / 2).saturating_sub(3);
    let bands = [
        (
            charts,
            [
                backlog(app, overview, width),
                throughput(app, overview, width),
            ],
        ),
        (middle, [resources(app, overview), tasks(app, overview)]),
        (
            spare - charts - middle,
            [coming(app, overview), nodes(app, overview)],
        ),
    ];
    let mut y = top.bottom();
    let mut joint = "┬";
    for (height, panes) in bands
        .into_iter()
        .filter(|(height, _)| *height > 1 && body.width > 20)
    {
        band(app, panes, joint, Rect { y, height, ..body }, buffer);
        (y, joint) = (y + height, "┼");
    }
    if joint == "┼" && y == inside.bottom() {
        draw_lines(
            [span("┴", app.theme.border).into()],
            Rect::new(body.x + body.width / 2, y, 1, 1),
            buffer,
        );
    }
}

fn band(app: &App, panes: [Pane<'_>; 2], joint: &str, area: Rect, buffer: &mut Buffer) {
    let half = area.width / 2;
    rule(app, "", area, buffer);
    let divider = [joint]
        .into_iter()
        .chain(std::iter::repeat("│"))
        .map(|line| span(line, app.theme.border).into());
    draw_lines(
        divider,
        Rect {
            x: area.x + half,
            width: 1,
            ..area
        },
        buffer,
    );
    let halves = [
        Rect {
            width: half + 1,
            ..area
        },
        Rect {
            x: area.x + half,
            width: area.width - half,
            ..area
        },
    ];
    for (Pane { heading, content }, half) in panes.into_iter().zip(halves) {
        caption(app, heading, half, false, buffer);
        let inside = Rect {
            y: half.y + 1,
            height: half.height - 1,
            ..half
        }
        .inner(Margin::new(2, 0));
        match content {
            Content::Chart(steps) => chart(app, &steps, inside, buffer),
            Content::Lines(lines) => draw_lines(lines(inside.width.into()), inside, buffer),
        }
    }
}

/// The selected item's cause, wrapped. The others have one line for theirs.
fn cause(item: &Attention, width: u16) -> Vec<Text> {
    let mut lines = wrap(
        plain(format!(
            "    {}",
            item.why.lines().next().unwrap_or_default()
        )),
        width.into(),
        4,
    );
    lines.truncate(4);
    lines
}

/// Which of the items that are shown has this line.
pub fn item_at(app: &App, body: Rect, line: usize) -> usize {
    let selected = app.list.cursor - app.list.top;
    let extra = match app.list.selected() {
        Some(Row::Attention(item)) => cause(item, body.width.saturating_sub(4)).len() - 1,
        _ => 0,
    };
    (line / 2).min(selected).max(line.saturating_sub(extra) / 2)
}

fn attention(app: &App, width: u16, most: usize) -> Vec<Text> {
    let list = &app.list;
    let mut lines = Vec::new();
    for (position, row) in list.rows().enumerate().skip(list.top).take(most) {
        let Row::Attention(item) = row else { continue };
        let (sign, style) = severity(app, item.severity);
        let (cursor, headline) = if position == list.cursor {
            ("▸ ", app.theme.selected)
        } else {
            ("  ", app.theme.title)
        };
        let keys = keys_for(app, row, item, position == list.cursor);
        let words = vec![
            span(cursor, app.theme.key),
            span(sign, style),
            plain(" "),
            span(&item.headline, headline),
        ];
        let fits = Line::from(words.clone()).width() + keys.width() < width.into();
        lines.push(if fits {
            Line::from([fit(words, usize::from(width) - keys.width()), keys.spans].concat())
        } else {
            words.into()
        });
        if position == list.cursor {
            lines.extend(cause(item, width));
        } else {
            lines.push(
                plain(format!(
                    "    {}",
                    item.why.lines().next().unwrap_or_default()
                ))
                .into(),
            );
        }
    }
    if lines.is_empty() {
        lines.push(
            span(
                "Nothing. No failure, no outage and no broken script.",
                app.theme.good,
            )
            .into(),
        );
    }
    lines
}

/// The keys that lead to the item or mend it.
fn keys_for(app: &App, row: &Row, item: &Attention, is_selected: bool) -> Text {
    let hint = |action: &str, words: &str| {
        [
            span(format!("  {}", app.keys.label(action)), app.theme.key),
            faint(app, format!(" {words}")),
        ]
    };
    let Some(Link { listing, .. }) = links_of(row).into_iter().next() else {
        return Text::default();
    };
    if !is_selected {
        let tab = listing.view.tab().to_string();
        return hint(&tab.to_lowercase(), &tab).into_iter().collect();
    }
    let mend = match item.lead {
        _ if app.read_only => None,
        Lead::Operations(_, Failed | Postponed) => Some(hint("retry", "retry")),
        Lead::Resource(_) if resources::is_in_maintenance(app) => {
            Some(hint("maintenance", "end it"))
        }
        _ => None,
    };
    hint("go", "look")
        .into_iter()
        .chain(mend.into_iter().flatten())
        .collect()
}

fn chart(app: &App, steps: &[i64], area: Rect, buffer: &mut Buffer) {
    // A single operation still shows beside an import of thousands.
    let highest = steps
        .iter()
        .copied()
        .max()
        .unwrap_or(0)
        .max(1)
        .unsigned_abs();
    let lowest = highest.div_ceil(u64::from(area.height.max(1)) * 8);
    let bars = steps.iter().map(|count| {
        if *count > 0 {
            count.unsigned_abs().max(lowest)
        } else {
            0
        }
    });
    let area = Rect {
        x: area.right().saturating_sub(steps.len() as u16).max(area.x),
        ..area
    }
    .intersection(area);
    Sparkline::default()
        .data(bars)
        .max(highest)
        .style(app.theme.accent)
        .render(area, buffer);
    for position in area
        .rows()
        .next_back()
        .into_iter()
        .flat_map(|floor| floor.positions())
    {
        if buffer[position].symbol() == " " {
            buffer[position].reset();
            buffer[position]
                .set_symbol("_")
                .set_style(app.theme.text.patch(app.theme.border));
        }
    }
}

fn latest(mut steps: Vec<i64>, width: usize) -> Vec<i64> {
    steps.split_off(steps.len().saturating_sub(width))
}

fn backlog<'a>(app: &App, overview: &Overview, width: usize) -> Pane<'a> {
    let steps = latest(overview.backlog_history(), width);
    let note = match overview.totals.recomputes {
        0 => format!(", peak {}", steps.iter().max().unwrap_or(&0)),
        users => format!(", {} to plan", capped(users)),
    };
    let heading = vec![
        title(app, "Backlog"),
        plain(format!(" · {} open", overview.all_open())),
        faint(app, note),
    ];
    Pane {
        heading: heading.into(),
        content: Content::Chart(steps),
    }
}

fn throughput<'a>(app: &App, overview: &Overview, width: usize) -> Pane<'a> {
    let steps = latest(overview.throughput(), width);
    let seconds = i64::from(CHART_SECONDS);
    let period = format_span(TimeDelta::seconds(steps.len() as i64 * seconds));
    let peak = steps
        .iter()
        .max()
        .map_or(0, |most| (most + seconds - 1) / seconds);
    let heading = vec![
        title(app, "Landed"),
        plain(format!(" · {} in {period}", steps.iter().sum::<i64>())),
        faint(app, format!(", peak {peak}/s")),
    ];
    Pane {
        heading: heading.into(),
        content: Content::Chart(steps),
    }
}

fn listing<'a>(heading: impl Into<Text>, lines: impl Fn(usize) -> Vec<Text> + 'a) -> Pane<'a> {
    Pane {
        heading: heading.into(),
        content: Content::Lines(Box::new(lines)),
    }
}

/// Those in trouble come first, in case not all fit.
fn resources<'a>(app: &'a App, overview: &'a Overview) -> Pane<'a> {
    let size = format!(
        " · {} users, {}",
        capped(overview.totals.users),
        counted(overview.totals.roles, "role")
    );
    listing(
        vec![title(app, "Resources"), faint(app, size)],
        move |width| {
            let mut resources: Vec<_> = overview.resources.iter().collect();
            resources.sort_by_key(|each| {
                (
                    each.error.is_none() && !each.maintenance,
                    overview
                        .backlog
                        .iter()
                        .all(|group| group.resource != each.name),
                )
            });
            let name_width = resources
                .iter()
                .map(|resource| plain(&resource.name).width())
                .max()
                .unwrap_or(0)
                .min(width / 3);
            let line = |resource: &&crate::ops::rows::ResourceRow| {
                let mut line = Line::from(
                    [
                        fit(plain(&resource.name), name_width),
                        vec![plain("  "), resource_state(app, resource)],
                    ]
                    .concat(),
                );
                for (statuses, what, style) in [
                    (&[Failed][..], "failed", app.theme.critical),
                    (
                        &[Queued, Executing, Postponed, Held],
                        "waiting",
                        Default::default(),
                    ),
                ] {
                    let count = overview.open(Some(&resource.name), statuses);
                    line.extend((count > 0).then(|| span(format!("  {count} {what}"), style)));
                }
                line.extend((!resource.is_target).then(|| faint(app, "  source")));
                line
            };
            resources.iter().map(line).collect()
        },
    )
}

fn tasks<'a>(app: &'a App, overview: &'a Overview) -> Pane<'a> {
    listing(title(app, "Tasks"), move |width| {
        let mut runs: Vec<_> = overview
            .tasks
            .iter()
            .filter_map(|task| task.last_run.as_ref())
            .collect();
        runs.sort_by_key(|run| (run.status != RunStatus::Running, std::cmp::Reverse(run.id)));
        let name_width = (width * 2 / 5).min(24);
        let bar = (width / 6).max(4);
        let line = |run: &&crate::ops::rows::RunRow| {
            Line::from(
                [
                    fit(plain(&run.task), name_width),
                    vec![plain(" ")],
                    run_state(app, run, bar).spans,
                ]
                .concat(),
            )
        };
        runs.iter()
            .map(line)
            .chain(
                runs.is_empty()
                    .then(|| faint(app, "None has run yet.").into()),
            )
            .collect()
    })
}

fn coming<'a>(app: &'a App, overview: &'a Overview) -> Pane<'a> {
    listing(title(app, "Starts and ends next"), move |_| {
        let lines = overview.transitions.iter().map(|next| {
            let what = vec![
                plain(next.owner.as_deref().unwrap_or("deleted user")),
                faint(app, format!("  {}", next.what)),
            ];
            Line::from([fit(plain(relative(app, next.at.max(app.now))), 9), what].concat())
        });
        lines
            .chain(
                overview
                    .transitions
                    .is_empty()
                    .then(|| faint(app, "No validity starts or ends.").into()),
            )
            .collect()
    })
}

fn nodes<'a>(app: &'a App, overview: &'a Overview) -> Pane<'a> {
    listing(title(app, "Nodes"), move |width| {
        let lines = overview.nodes.iter().map(|node| {
            let kind = if Some(node.id) == app.node {
                "this console"
            } else {
                node.kind.into()
            };
            let mut line = cut(plain(&node.name), width.saturating_sub(kind.len() + 2));
            line.push_span(faint(app, format!("  {kind}")));
            line.extend(
                node.lacks
                    .keys()
                    .map(|resource| span(format!("  lacks {resource}"), app.theme.warning)),
            );
            line
        });
        lines
            .chain(
                overview
                    .nodes
                    .is_empty()
                    .then(|| faint(app, "None is running.").into()),
            )
            .collect()
    })
}
