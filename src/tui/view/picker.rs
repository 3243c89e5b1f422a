//! The box with a list to pick from, which narrows as the operator types.

use ratatui::{buffer::Buffer, layout::Rect};

use super::{
    frame::{dialog_box, dialog_inner_width, draw_lines, footnote},
    text::{Text, faint, fit, focused_field, highlight, plain, span, widest},
};
use crate::tui::state::{
    app::App,
    picker::{Choice, Pick, Picker},
};

const PROMPT: &str = "> ";
const MAX_VISIBLE_CHOICES: usize = 11;
const MIN_LABEL_WIDTH: usize = 14;
const MAX_LABEL_WIDTH: usize = 40;

pub fn draw(app: &App, picker: &Picker, body: Rect, buffer: &mut Buffer) {
    let choices = picker.choices(app.detail.as_ref());
    let width = dialog_inner_width(body);

    // The height is fixed, so that the box does not jump as the list narrows. The input takes the
    // first line.
    let height = picker.max_choices().min(MAX_VISIBLE_CHOICES) + 1;
    let dialog = dialog_box(app, &picker.title, height, body, buffer);
    let visible = usize::from(dialog.inside.height).saturating_sub(1);

    let input_width = width.saturating_sub(PROMPT.len());
    let mut input = Text::from(span(PROMPT, app.theme.key));
    input.extend(focused_field(app, &picker.input, input_width));
    let mut lines = vec![input];

    let labels = choices.iter().map(|choice| &choice.label);
    let label_width = widest(labels).clamp(MIN_LABEL_WIDTH, MAX_LABEL_WIDTH);
    let first = (picker.cursor + 1).saturating_sub(visible);
    for (index, choice) in choices.iter().enumerate().skip(first).take(visible) {
        let is_selected = index == picker.cursor;
        let pointer = if is_selected { "▸ " } else { "  " };

        let mut line = choice_line(app, choice, pointer, label_width, width);
        if is_selected {
            highlight(app, &mut line);
        }
        lines.push(line);
    }
    if choices.is_empty() {
        lines.push(faint(app, "  nothing fits").into());
    }
    draw_lines(lines, dialog.inside, buffer);

    if choices.len() > visible {
        let position = format!("{}/{}", picker.cursor + 1, choices.len());
        footnote(app, position, dialog.frame, buffer);
    }
}

/// The label and the note, and at the right the key that does the same.
fn choice_line(
    app: &App,
    choice: &Choice,
    pointer: &str,
    label_width: usize,
    width: usize,
) -> Text {
    let mut words = Text::from(plain(pointer));
    words.extend(fit(plain(&choice.label), label_width));
    words.push_span(faint(app, format!("  {}", choice.note)));

    let key = shortcut(app, choice).unwrap_or_default();
    let mut line = fit(words, width.saturating_sub(key.len() + 1));
    line.push_span(span(format!(" {key}"), app.theme.key));
    line
}

fn shortcut(app: &App, choice: &Choice) -> Option<String> {
    let Pick::Action(name) = choice.pick else {
        return None;
    };

    // The label of an action with no key is `:name`, which is of no use within the palette.
    let label = app.keys.label(name);
    (!label.starts_with(':')).then_some(label)
}
