//! The boxes over a view: questions, and lists to pick from.

use ratatui::{
    buffer::Buffer,
    layout::{Constraint, Rect},
    text::Line,
};

use super::{cells, parts::*};
use crate::tui::state::{
    app::App,
    change::Targets,
    picker::{Pick, Picker},
    question::{Focus, Question},
    row::Row,
    text_field::TextField,
};

/// All of a usual terminal's, so that no shreds of the view show beside a box.
const WIDTH: u16 = 80;
const LABEL: usize = 16;

fn framed(app: &App, name: &str, height: usize, body: Rect, buffer: &mut Buffer) -> (Rect, Rect) {
    let area = body.centered(
        Constraint::Length(WIDTH),
        Constraint::Length(height.min(500) as u16 + 2),
    );
    clear(app, area, buffer);
    (area, panel(app, title(app, name), area, buffer))
}

fn room(body: Rect) -> usize {
    body.width.min(WIDTH).saturating_sub(4).into()
}

pub fn picker(app: &App, picker: &Picker, body: Rect, buffer: &mut Buffer) {
    let choices = picker.choices(app.detail.as_ref());
    let width = room(body);
    // A fixed height, so that the box does not jump as the list narrows.
    let (area, inside) = framed(
        app,
        &picker.title,
        picker.max_choices().min(11) + 1,
        body,
        buffer,
    );
    let rows = usize::from(inside.height).saturating_sub(1);
    let label_width = choices
        .iter()
        .map(|choice| plain(&choice.label).width())
        .max()
        .unwrap_or(0)
        .clamp(14, 40);
    let mut lines = vec![Line::from(
        [
            vec![span("> ", app.theme.key)],
            field(app, &picker.input, true, width.saturating_sub(2)),
        ]
        .concat(),
    )];
    for (position, choice) in choices
        .iter()
        .enumerate()
        .skip((picker.cursor + 1).saturating_sub(rows))
        .take(rows)
    {
        let key = match choice.pick {
            Pick::Action(name) => Some(app.keys.label(name))
                .filter(|key| !key.starts_with(':'))
                .unwrap_or_default(),
            _ => String::new(),
        };
        let lead = plain(if position == picker.cursor {
            "▸ "
        } else {
            "  "
        });
        let words = [
            vec![lead],
            fit(plain(&choice.label), label_width),
            vec![faint(app, format!("  {}", choice.note))],
        ]
        .concat();
        let mut line = Line::from(fit(words, width.saturating_sub(key.len() + 1)));
        line.push_span(span(format!(" {key}"), app.theme.key));
        if position == picker.cursor {
            line.spans
                .iter_mut()
                .for_each(|part| part.style = app.theme.selected);
        }
        lines.push(line);
    }
    lines.extend(
        choices
            .is_empty()
            .then(|| faint(app, "  nothing fits").into()),
    );
    draw_lines(lines, inside, buffer);
    if choices.len() > rows {
        footnote(
            app,
            format!("{}/{}", picker.cursor + 1, choices.len()),
            area,
            buffer,
        );
    }
}

/// What scrolls: the database, the targets, and what will happen.
fn statement(app: &App, question: &Question, width: usize) -> Vec<Text> {
    let mut lines = wrap(vec![plain("In "), title(app, &app.database)], width, 0);
    if let Some(Targets::Rows(rows)) = question.targets() {
        let named = |row: &Row| match row {
            Row::Operation(op) => [plain(format!(
                "  {} {}/{}  ",
                op.kind, op.resource, op.account
            ))]
            .into_iter()
            .chain(cells::change(app, op))
            .collect(),
            Row::User(user) => Line::from(plain(format!(
                "  {}  {}",
                user.object.name,
                cells::full_name(user)
            ))),
            _ => Text::default(),
        };
        lines.extend(rows.iter().take(3).map(named));
        lines.extend(
            (rows.len() > 3).then(|| faint(app, format!("  and {} more", rows.len() - 3)).into()),
        );
    }
    if let Some(Targets::Matching(..)) = question.targets() {
        lines.extend(
            wrap(
                plain(format!("  {}", question.proposal.match_summary)),
                width,
                2,
            )
            .into_iter()
            .take(3),
        );
    }
    lines.extend(
        question
            .proposal
            .lines
            .iter()
            .flat_map(|line| wrap(plain(line), width, 0)),
    );
    lines
}

/// What always shows: the fields and the buttons.
fn form(app: &App, question: &Question, width: usize) -> Vec<Text> {
    let label = |text: &str, stop| match question.focus == stop {
        true => fit(span(format!("▸ {text}"), app.theme.key), LABEL),
        false => fit(plain(format!("  {text}")), LABEL),
    };
    let input = |text: &str, stop, typed: &TextField, note: &str| {
        let note = faint(app, if typed.text.is_empty() { note } else { "" });
        Line::from(
            [
                label(text, stop),
                field(
                    app,
                    typed,
                    question.focus == stop,
                    width.saturating_sub(LABEL),
                ),
                vec![note],
            ]
            .concat(),
        )
    };
    let count = |targets: &Targets| {
        targets
            .count()
            .map_or("…".to_owned(), |count| count.to_string())
    };
    let mut lines = vec![Text::default()];
    for stop in question.focus_order() {
        lines.push(match stop {
            Focus::Scope => {
                let option = |(position, targets): (usize, &Targets)| {
                    let words = if matches!(targets, Targets::Rows(_)) {
                        format!("{} marked", count(targets))
                    } else {
                        format!("all {} matching", count(targets))
                    };
                    if position == question.scope {
                        title(app, format!("(•) {words}   "))
                    } else {
                        plain(format!("( ) {words}   "))
                    }
                };
                label("which", stop)
                    .into_iter()
                    .chain(question.proposal.targets.iter().enumerate().map(option))
                    .collect()
            }
            Focus::Count => input(
                &format!(
                    "type {}",
                    question
                        .expected_count()
                        .map_or("…".to_owned(), |count| count.to_string())
                ),
                stop,
                &question.count,
                " to confirm the count",
            ),
            Focus::Until => input(
                "until",
                stop,
                &question.until,
                " a date like 2030-06-30, or nothing",
            ),
            Focus::Reason => input("reason", stop, &question.reason, " for the audit"),
            Focus::No | Focus::Yes => continue,
        });
    }
    lines.extend((lines.len() > 1).then(Text::default));
    let button = |words: &str, stop| {
        if question.focus == stop {
            span(format!("[ {words} ]"), app.theme.selected)
        } else {
            plain(format!("  {words}  "))
        }
    };
    let error = question
        .error
        .as_ref()
        .map(|why| span(format!("  ! {why}"), app.theme.critical));
    lines.push(
        [
            button(question.proposal.no_label, Focus::No),
            plain("  "),
            button(question.proposal.yes_label, Focus::Yes),
        ]
        .into_iter()
        .chain(error)
        .collect(),
    );
    lines
}

pub fn question_scroll_limit(app: &App, question: &Question) -> usize {
    let body = app.areas().body;
    (statement(app, question, room(body)).len() + form(app, question, room(body)).len() + 2)
        .saturating_sub(body.height.into())
}

pub fn question(app: &App, question: &Question, body: Rect, buffer: &mut Buffer) {
    let statement = statement(app, question, room(body));
    let form = form(app, question, room(body));
    let (area, inside) = framed(
        app,
        &question.title(),
        statement.len() + form.len(),
        body,
        buffer,
    );
    let shown = usize::from(inside.height).saturating_sub(form.len());
    if statement.len() > question.scroll + shown {
        footnote(app, "Down shows more", area, buffer);
    }
    draw_lines(
        statement
            .into_iter()
            .skip(question.scroll)
            .take(shown)
            .chain(form),
        inside,
        buffer,
    );
}
