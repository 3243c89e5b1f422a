//! Turns a finished screen into ASCII, for a locale that is not UTF-8.

use ratatui::buffer::Buffer;

const UNKNOWN: char = '?';

pub fn convert(buffer: &mut Buffer) {
    for cell in &mut buffer.content {
        if cell.symbol().is_ascii() {
            continue;
        }

        let character = cell.symbol().chars().next();
        cell.set_char(character.and_then(substitute).unwrap_or(UNKNOWN));
    }
}

fn substitute(character: char) -> Option<char> {
    match character {
        '─' | '−' | '·' | '░' => Some('-'),
        '│' => Some('|'),
        '╭' | '╮' | '╰' | '╯' | '├' | '┤' | '┬' | '┴' | '┼' => Some('+'),
        '▸' | '→' => Some('>'),
        '•' => Some('*'),
        '↑' => Some('^'),
        '↓' => Some('v'),
        '…' => Some('~'),
        '▁'..='▃' => Some('.'),
        '▄'..='█' => Some('#'),
        other => transliterate(other),
    }
}

/// A cell holds one character, so `é` becomes `e`, but `ß` cannot become `ss`.
fn transliterate(character: char) -> Option<char> {
    let ascii = deunicode::deunicode_char(character)?;
    if ascii.len() != 1 {
        return None;
    }
    ascii.chars().next().filter(char::is_ascii_graphic)
}
