//! What can be open over a view and take the keys.

use super::{
    data_request::DetailRequest, picker::Picker, question::Question, row::RowId,
    text_field::TextField,
};

#[derive(Debug, Clone, PartialEq)]
pub enum Dialog {
    /// Scrolled by this many lines.
    Page(Page, usize),
    Filter(TextField),
    Picker(Picker),
    Question(Box<Question>),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Page {
    Help,
    Details(RowId),
    /// A title, and steps with what went wrong in them.
    Checks(String, Vec<CheckResult>),
}

impl Dialog {
    pub fn topic(&self) -> Option<DetailRequest> {
        if let Self::Picker(picker) = self {
            picker.topic()
        } else {
            None
        }
    }

    /// Where typed and pasted text goes.
    pub fn field(&mut self) -> Option<&mut TextField> {
        match self {
            Self::Page(..) => None,
            Self::Filter(field) | Self::Picker(Picker { input: field, .. }) => Some(field),
            Self::Question(question) => question.field(),
        }
    }
}

/// One step of a connection test.
#[derive(Debug, Clone, PartialEq)]
pub struct CheckResult {
    pub step: String,
    pub error: Option<String>,
}
