//! Query text to tokens, and the rules of quoting.

use super::error::{Parsed, QueryError};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Token<'a> {
    /// A path, a keyword or an unquoted value.
    Word(&'a str),
    /// A quoted value, unescaped.
    Text(String),
    Sign(&'static str),
    End,
}

/// A piece of the query, with the byte offset at which it begins.
#[derive(Clone, Copy)]
pub struct Located<T> {
    pub offset: usize,
    pub value: T,
}

/// Longer signs first, so that `<=` is not read as `<`.
const SIGNS: [&str; 11] = ["!=", "<=", ">=", "=", "<", ">", "(", ")", "[", "]", ","];

/// The tokens of a query. The last is `End`.
pub fn tokens(query: &str) -> Parsed<Vec<Located<Token<'_>>>> {
    let mut tokens = Vec::new();
    let mut rest = query;

    loop {
        rest = rest.trim_start();
        let offset = query.len() - rest.len();
        let (token, after) =
            split_token(rest).map_err(|why| QueryError::new(query, offset, why))?;

        let is_last = token == Token::End;
        tokens.push(Located {
            offset,
            value: token,
        });
        if is_last {
            return Ok(tokens);
        }
        rest = after;
    }
}

/// Splits the text into its first token and what follows that.
fn split_token(text: &str) -> Result<(Token<'_>, &str), String> {
    let Some(first) = text.chars().next() else {
        return Ok((Token::End, text));
    };

    for sign in SIGNS {
        if let Some(rest) = text.strip_prefix(sign) {
            return Ok((Token::Sign(sign), rest));
        }
    }
    if first == '"' || first == '\'' {
        return split_quoted(text, first);
    }
    if !is_word_character(first) {
        return Err(format!("{first:?} has no meaning outside quotes"));
    }

    let length = text.find(|c| !is_word_character(c)).unwrap_or(text.len());
    let (word, rest) = text.split_at(length);
    Ok((Token::Word(word), rest))
}

fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || "_-./@:+".contains(character)
}

/// A backslash escapes the quote and itself. Before anything else it is a backslash, as in a DN.
fn split_quoted(text: &str, quote: char) -> Result<(Token<'_>, &str), String> {
    let mut value = String::new();
    let mut characters = text.char_indices().skip(1).peekable();

    while let Some((offset, character)) = characters.next() {
        match character {
            '\0' => return Err("a value cannot hold a NUL character".to_owned()),
            '\\' => match characters.next_if(|&(_, next)| next == quote || next == '\\') {
                Some((_, escaped)) => value.push(escaped),
                None => value.push('\\'),
            },
            _ if character == quote => return Ok((Token::Text(value), &text[offset + 1..])),
            _ => value.push(character),
        }
    }

    Err("this quote is never closed".to_owned())
}

/// Text as a quoted value of a query.
pub fn quoted(text: &str) -> String {
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"");
    format!("\"{escaped}\"")
}
