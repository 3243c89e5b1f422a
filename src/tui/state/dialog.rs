//! What can be open over a view and take the keys.

use super::{
    data_request::DetailRequest, picker::Picker, question::Question, row::RowId,
    text_field::TextField,
};

#[derive(Debug, Clone, PartialEq)]
pub enum Dialog {
    /// A page, and by how many lines it is scrolled.
    Page {
        page: Page,
        scroll: usize,
    },
    Filter(TextField),
    Picker(Picker),
    Question(Box<Question>),
}

impl Dialog {
    /// What must be fetched for this dialog.
    pub fn detail_request(&self) -> Option<DetailRequest> {
        match self {
            Self::Picker(picker) => picker.detail_request(),
            _ => None,
        }
    }

    /// Where typed and pasted text goes.
    pub fn focused_field(&mut self) -> Option<&mut TextField> {
        match self {
            Self::Page { .. } => None,
            Self::Filter(field) => Some(field),
            Self::Picker(picker) => Some(&mut picker.input),
            Self::Question(question) => question.focused_field(),
        }
    }
}

/// Text that fills the view and scrolls.
#[derive(Debug, Clone, PartialEq)]
pub enum Page {
    Help,
    Details(RowId),
    /// The title and the steps of a connection test.
    Checks(String, Vec<CheckResult>),
}

/// One step of a connection test.
#[derive(Debug, Clone, PartialEq)]
pub struct CheckResult {
    pub step: String,
    pub error: Option<String>,
}
