//! Writes one TOML table, as a section or inline.
//!
//! People keep exports under version control, so the layout is fixed to the byte. The `toml` crate
//! quotes the values, but its serialiser would turn inline tables into sections. `toml_edit` keeps
//! them, but has its own rules for quoting keys and for blank lines. Here a key that needs quotes
//! always gets double ones, and a section ends with a blank line, so that sections can be streamed
//! without building a document.

/// A table whose keys are written in the order in which they are added.
#[derive(Default)]
pub struct TableWriter {
    /// Each is `key = value`.
    entries: Vec<String>,
}

impl TableWriter {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a value that is valid TOML as it is, such as a number or a time.
    pub fn raw(&mut self, key: &str, value: impl ToString) {
        let entry = format!("{} = {}", format_key(key), value.to_string());
        self.entries.push(entry);
    }

    pub fn optional_raw(&mut self, key: &str, value: Option<impl ToString>) {
        if let Some(value) = value {
            self.raw(key, value);
        }
    }

    pub fn text(&mut self, key: &str, value: impl ToString) {
        self.raw(key, quoted(value));
    }

    pub fn optional_text(&mut self, key: &str, value: Option<impl ToString>) {
        if let Some(value) = value {
            self.text(key, value);
        }
    }

    /// A flag that is false is left out.
    pub fn flag(&mut self, key: &str, is_set: bool) {
        if is_set {
            self.raw(key, "true");
        }
    }

    /// An empty list is left out.
    pub fn text_list(&mut self, key: &str, values: impl IntoIterator<Item = impl ToString>) {
        let values: Vec<String> = values.into_iter().map(quoted).collect();
        if !values.is_empty() {
            self.raw(key, format_list(&values));
        }
    }

    pub fn inline_table(&mut self, key: &str, table: TableWriter) {
        self.raw(key, table.into_inline());
    }

    /// The table as `{ key = value, ... }`.
    pub fn into_inline(self) -> String {
        if self.entries.is_empty() {
            return "{}".to_owned();
        }

        format!("{{ {} }}", self.entries.join(", "))
    }

    /// The heading, a line for each key, and a blank line.
    pub fn into_section(self, heading: &str) -> String {
        let mut section = format!("{heading}\n");
        for entry in &self.entries {
            section.push_str(entry);
            section.push('\n');
        }

        section.push('\n');
        section
    }
}

pub fn quoted(value: impl ToString) -> String {
    toml::Value::String(value.to_string()).to_string()
}

/// A key, in quotes only if it needs them.
pub fn format_key(key: &str) -> String {
    let is_bare = |byte: u8| byte.is_ascii_alphanumeric() || b"_-".contains(&byte);
    if !key.is_empty() && key.bytes().all(is_bare) {
        return key.to_owned();
    }

    // `quoted` may choose a multi-line form, which a key must not have.
    let escaped = key.replace('\\', "\\\\").replace('"', "\\\"");
    format!("\"{escaped}\"")
}

/// A list on one line. The elements are valid TOML already.
pub fn format_list(elements: &[String]) -> String {
    format!("[{}]", elements.join(", "))
}
