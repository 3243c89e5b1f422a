//! Query text to tokens.

use super::QueryError;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Token<'a> {
    /// A path, a keyword or an unquoted value.
    Word(&'a str),
    /// A quoted value, unescaped.
    Text(String),
    Sign(&'static str),
    End,
}

/// Longer signs first, so that `<=` is not read as `<`.
const SIGNS: [&str; 11] = ["!=", "<=", ">=", "=", "<", ">", "(", ")", "[", "]", ","];

/// The tokens with their byte offsets. The last is `End`.
pub fn tokens(text: &str) -> Result<Vec<(usize, Token<'_>)>, QueryError> {
    let in_word = |c: char| c.is_alphanumeric() || "_-./@:+".contains(c);
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let offset = text.len() - rest.len();
        let (token, length) =
            if let Some(sign) = SIGNS.into_iter().find(|sign| rest.starts_with(sign)) {
                (Token::Sign(sign), sign.len())
            } else if first == '"' || first == '\'' {
                quoted(rest, first).map_err(|why| QueryError::new(text, offset, why))?
            } else if in_word(first) {
                let length = rest.find(|c| !in_word(c)).unwrap_or(rest.len());
                (Token::Word(&rest[..length]), length)
            } else {
                return Err(QueryError::new(
                    text,
                    offset,
                    format!("{first:?} has no meaning outside quotes"),
                ));
            };
        tokens.push((offset, token));
        rest = rest[length..].trim_start();
    }
    tokens.push((text.len(), Token::End));
    Ok(tokens)
}

/// A backslash escapes the quote and itself. Before anything else it is a backslash, as in a DN.
fn quoted(text: &str, quote: char) -> Result<(Token<'static>, usize), &'static str> {
    let mut value = String::new();
    let mut chars = text.char_indices().skip(1).peekable();
    while let Some((at, c)) = chars.next() {
        match c {
            '\0' => return Err("a value cannot hold a NUL character"),
            '\\' => value.push(
                chars
                    .next_if(|(_, next)| [quote, '\\'].contains(next))
                    .map_or(c, |(_, next)| next),
            ),
            _ if c == quote => return Ok((Token::Text(value), at + 1)),
            _ => value.push(c),
        }
    }
    Err("this quote is never closed")
}
