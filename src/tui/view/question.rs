//! The box that asks before a change: a statement that scrolls, over a form that always shows.

use ratatui::{buffer::Buffer, layout::Rect, text::Span};

use super::{
    format::{delta_summary, full_name, or_ellipsis},
    frame::{BORDER_LINES, dialog_box, dialog_inner_width, draw_lines, footnote},
    text::{Text, faint, fit, focused_field, plain, span, title, unfocused_field, wrap},
};
use crate::tui::state::{
    app::App,
    change::Targets,
    question::{Focus, Question},
    row::Row,
    text_field::TextField,
};

/// The width of the labels before the form's fields.
const LABEL_WIDTH: usize = 16;
/// The most lines that name the targets, so that what will happen to them stays in view.
const MAX_TARGET_LINES: usize = 3;
const TARGET_INDENT: usize = 2;

pub fn draw(app: &App, question: &Question, body: Rect, buffer: &mut Buffer) {
    let width = dialog_inner_width(body);
    let statement = statement(app, question, width);
    let form = Form::new(app, question, width).lines();

    let height = statement.len() + form.len();
    let dialog = dialog_box(app, &question.title(), height, body, buffer);

    let visible = usize::from(dialog.inside.height).saturating_sub(form.len());
    if statement.len() > question.scroll + visible {
        footnote(app, "Down shows more", dialog.frame, buffer);
    }

    let shown = statement.into_iter().skip(question.scroll).take(visible);
    draw_lines(shown.chain(form), dialog.inside, buffer);
}

/// By how many lines the question's statement can be scrolled.
pub fn scroll_limit(app: &App, question: &Question) -> usize {
    let body = app.areas().body;
    let width = dialog_inner_width(body);
    let statement = statement(app, question, width);
    let form = Form::new(app, question, width).lines();

    let full_height = statement.len() + form.len() + usize::from(BORDER_LINES);
    full_height.saturating_sub(body.height.into())
}

/// The database, the targets, and what will happen.
fn statement(app: &App, question: &Question, width: usize) -> Vec<Text> {
    let mut lines = wrap(vec![plain("In "), title(app, &app.database)], width, 0);

    match question.targets() {
        Some(Targets::Rows(rows)) => {
            for row in rows.iter().take(MAX_TARGET_LINES) {
                lines.push(target_line(app, row));
            }
            if rows.len() > MAX_TARGET_LINES {
                let unnamed = rows.len() - MAX_TARGET_LINES;
                lines.push(faint(app, format!("  and {unnamed} more")).into());
            }
        }
        Some(Targets::Matching(..)) => {
            let summary = plain(format!("  {}", question.proposal.match_summary));
            let wrapped = wrap(summary, width, TARGET_INDENT);
            lines.extend(wrapped.into_iter().take(MAX_TARGET_LINES));
        }
        None => {}
    }

    for line in &question.proposal.lines {
        lines.extend(wrap(plain(line), width, 0));
    }
    lines
}

fn target_line(app: &App, row: &Row) -> Text {
    match row {
        Row::Operation(operation) => {
            let name = format!(
                "  {} {}/{}  ",
                operation.kind, operation.resource, operation.account
            );
            let mut line = Text::from(plain(name));
            line.extend(delta_summary(app, operation));
            line
        }
        Row::User(user) => plain(format!("  {}  {}", user.object.name, full_name(user))).into(),
        _ => Text::default(),
    }
}

/// A question's fields and buttons.
struct Form<'a> {
    app: &'a App,
    question: &'a Question,
    width: usize,
}

impl<'a> Form<'a> {
    fn new(app: &'a App, question: &'a Question, width: usize) -> Self {
        Self {
            app,
            question,
            width,
        }
    }

    fn lines(&self) -> Vec<Text> {
        let controls = self.question.focus_order().into_iter();
        let fields: Vec<Text> = controls.filter_map(|control| self.field(control)).collect();

        let mut lines = vec![Text::default()];
        if !fields.is_empty() {
            lines.extend(fields);
            lines.push(Text::default());
        }
        lines.push(self.buttons());
        lines
    }

    /// `None` for the buttons, which share a line below the fields.
    fn field(&self, control: Focus) -> Option<Text> {
        let question = self.question;

        match control {
            Focus::Scope => Some(self.scope_choice()),
            Focus::Count => {
                let label = format!("type {}", or_ellipsis(question.expected_count()));
                Some(self.input(control, &label, &question.count, " to confirm the count"))
            }
            Focus::Until => {
                let placeholder = " a date like 2030-06-30, or nothing";
                Some(self.input(control, "until", &question.until, placeholder))
            }
            Focus::Reason => {
                Some(self.input(control, "reason", &question.reason, " for the audit"))
            }
            Focus::No | Focus::Yes => None,
        }
    }

    /// The choice between the marked rows and all that match.
    fn scope_choice(&self) -> Text {
        let mut line = self.label(Focus::Scope, "which");
        for (index, targets) in self.question.proposal.targets.iter().enumerate() {
            let count = or_ellipsis(targets.count());
            let words = match targets {
                Targets::Rows(_) => format!("{count} marked"),
                Targets::Matching(..) => format!("all {count} matching"),
            };

            if index == self.question.scope {
                line.push_span(title(self.app, format!("(•) {words}   ")));
            } else {
                line.push_span(plain(format!("( ) {words}   ")));
            }
        }
        line
    }

    fn input(&self, control: Focus, label: &str, field: &TextField, placeholder: &str) -> Text {
        let mut line = self.label(control, label);

        let field_width = self.width.saturating_sub(LABEL_WIDTH);
        if self.question.focus == control {
            line.extend(focused_field(self.app, field, field_width));
        } else {
            line.extend(unfocused_field(self.app, field, field_width));
        }

        if field.text.is_empty() {
            line.push_span(faint(self.app, placeholder));
        }
        line
    }

    fn label(&self, control: Focus, text: &str) -> Text {
        let label = if self.question.focus == control {
            span(format!("▸ {text}"), self.app.theme.key)
        } else {
            plain(format!("  {text}"))
        };
        fit(label, LABEL_WIDTH)
    }

    fn buttons(&self) -> Text {
        let proposal = &self.question.proposal;
        let mut line = Text::from(vec![
            self.button(Focus::No, proposal.no_label),
            plain("  "),
            self.button(Focus::Yes, proposal.yes_label),
        ]);

        if let Some(error) = &self.question.error {
            line.push_span(span(format!("  ! {error}"), self.app.theme.critical));
        }
        line
    }

    fn button(&self, control: Focus, words: &str) -> Span<'static> {
        if self.question.focus == control {
            span(format!("[ {words} ]"), self.app.theme.selected)
        } else {
            plain(format!("  {words}  "))
        }
    }
}
