//! Text that takes the whole view and scrolls: the help, a row's details in full, and a test's steps.

use ratatui::{buffer::Buffer, layout::Rect, text::Line};

use super::{details, parts::*};
use crate::tui::{
    actions::{self, Action, Handler, keys},
    state::{
        app::App,
        dialog::{CheckResult, Dialog, Page},
    },
};

/// The most lines that a page has.
const LONGEST: usize = 5_000;

fn content(app: &App, page: &Page, width: usize) -> (String, Vec<Text>) {
    match (page, app.list.selected()) {
        (Page::Help, _) => (format!("Keys in {}", app.view()), help(app, width)),
        (Page::Checks(name, steps), _) => {
            let line = |CheckResult { step, error }: &CheckResult| {
                let verdict = error.as_ref().map_or(span("ok", app.theme.good), |error| {
                    span(format!("FAILED: {error}"), app.theme.critical)
                });
                wrap(vec![plain(format!("{step:<12}")), verdict], width, 12)
            };
            (name.clone(), steps.iter().flat_map(line).collect())
        }
        (Page::Details(_), Some(row)) => details::of(app, row, width, LONGEST),
        (Page::Details(_), None) => Default::default(),
    }
}

pub fn scroll_limit(app: &App, page: &Page) -> usize {
    let body = app.areas().body;
    content(app, page, body.width.saturating_sub(4).into())
        .1
        .len()
        .saturating_sub(body.height.saturating_sub(2).into())
}

/// The open page, or else the selected row's details, unwrapped.
pub fn as_text(app: &App) -> Option<String> {
    let (name, lines) = match &app.dialog {
        Some(Dialog::Page(page, _)) if *page != Page::Help => content(app, page, 10_000),
        _ => details::of(app, app.list.selected()?, 10_000, LONGEST),
    };
    Some(
        [plain(name).into()]
            .iter()
            .chain(&lines)
            .map(|line| format!("{}\n", line.to_string().trim_end()))
            .collect(),
    )
}

pub fn draw(app: &App, page: &Page, at: usize, body: Rect, buffer: &mut Buffer) {
    let (name, lines) = content(app, page, body.width.saturating_sub(4).into());
    clear(app, body, buffer);
    let inside = panel(app, title(app, name), body, buffer);
    let at = at.min(lines.len().saturating_sub(inside.height.into()));
    if lines.len() > at + usize::from(inside.height) {
        footnote(app, "more below", body, buffer);
    }
    draw_lines(lines.into_iter().skip(at), inside, buffer);
}

/// The view's own keys come first, a line each. Those of every view follow in columns.
fn help(app: &App, width: usize) -> Vec<Text> {
    let entry = |keys: String, help: &str| {
        Line::from([fit(span(keys, app.theme.key), 12), vec![plain(help)]].concat())
    };
    let line = |action: &Action| {
        let own = app.keys.keys_of(action.name).iter().filter(|key| {
            keys::action_for(&app.keys, app.view(), key)
                .is_some_and(|found| found.name == action.name)
        });
        let keys = own.cloned().collect::<Vec<_>>().join(" ");
        entry(
            if keys.is_empty() {
                format!(":{}", action.name)
            } else {
                keys
            },
            action.help,
        )
    };
    let (tabs, rest): (Vec<_>, Vec<_>) =
        actions::available(app).partition(|action| matches!(action.handler, Handler::ShowTab(_)));
    let (own, common): (Vec<_>, Vec<_>) = rest
        .into_iter()
        .partition(|action| (1..8).contains(&action.views.len()) || action.name == "retry-all");
    let mut lines: Vec<Text> = own
        .into_iter()
        .flat_map(|action| wrap(line(action), width, 12))
        .collect();
    lines.extend((!lines.is_empty()).then(Text::default));
    let tab_keys: String = tabs
        .iter()
        .filter_map(|tab| app.keys.keys_of(tab.name).first().cloned())
        .collect();
    let common: Vec<Text> = [entry(tab_keys, "the views")]
        .into_iter()
        .chain(common.into_iter().map(line))
        .collect();
    let columns = (width / 38).clamp(1, 3);
    let rows = common.len().div_ceil(columns);
    lines.extend((0..rows).map(|row| {
        common
            .iter()
            .skip(row)
            .step_by(rows)
            .flat_map(|line| fit(line.clone(), (width / columns).min(44)))
            .collect()
    }));
    lines
}
