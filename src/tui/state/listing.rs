//! What a list holds: one of the views, narrowed by a link and by the operator's filter, in some order.

use crate::ops::{Collection, ListRequest};

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
pub enum View {
    Overview,
    Operations,
    Dirty,
    Tasks,
    Resources,
    Users,
    Roles,
    Audit,
    // These have no tab. A link or the palette leads to them.
    Runs,
    Failures,
    Holds,
    Accounts,
    Problems,
    Log,
}

impl View {
    pub const TABS: [Self; 8] = [
        Self::Overview,
        Self::Operations,
        Self::Dirty,
        Self::Tasks,
        Self::Resources,
        Self::Users,
        Self::Roles,
        Self::Audit,
    ];

    /// The tab that it is shown under.
    pub fn tab(self) -> Self {
        match self {
            Self::Runs | Self::Failures | Self::Holds => Self::Tasks,
            Self::Accounts => Self::Resources,
            Self::Problems => Self::Users,
            Self::Log => Self::Audit,
            tab => tab,
        }
    }

    /// Its rows, one collection after the other. The Overview and the Log are not searches.
    fn collections(self) -> &'static [Collection] {
        match self {
            Self::Overview | Self::Log => &[],
            Self::Operations => &[Collection::Operations],
            Self::Dirty => &[Collection::Dirty, Collection::Values],
            Self::Tasks => &[Collection::Tasks],
            Self::Resources => &[Collection::Resources],
            Self::Users => &[Collection::Users],
            Self::Roles => &[Collection::Objects],
            Self::Audit => &[Collection::Audit],
            Self::Runs => &[Collection::Runs],
            Self::Failures => &[Collection::Failures],
            Self::Holds => &[Collection::Holds],
            Self::Accounts => &[Collection::Shadows],
            Self::Problems => &[Collection::Problems],
        }
    }

    /// Whether what matters most arrives at the top, so that a cursor that was never moved should stay there.
    pub fn grows_upwards(self) -> bool {
        matches!(self, Self::Overview | Self::Audit | Self::Log | Self::Runs)
    }
}

/// What a link has narrowed a view to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Scope {
    /// As in `of tcornish`.
    pub label: String,
    pub query: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Order {
    pub path: &'static str,
    pub descending: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Listing {
    pub view: View,
    pub scope: Option<Scope>,
    pub filter: String,
    pub order: Option<Order>,
    /// Also the operations that are over.
    pub finished: bool,
}

impl Listing {
    pub fn of(view: View) -> Self {
        Self {
            view,
            scope: None,
            filter: String::new(),
            order: None,
            finished: false,
        }
    }

    pub fn scoped(view: View, label: impl ToString, query: String) -> Self {
        Self {
            scope: Some(Scope {
                label: label.to_string(),
                query,
            }),
            ..Self::of(view)
        }
    }

    pub fn requests(&self) -> Vec<ListRequest> {
        let filter = Some(self.filter.clone()).filter(|filter| !filter.is_empty());
        let (query, text) = if looks_like_query(&self.filter) {
            (filter, None)
        } else {
            (None, filter)
        };
        let scope = self.scope.as_ref().map(|scope| scope.query.clone());
        let scope = match (self.view, scope) {
            (View::Roles, None) => Some("kind = ('role', 'org')".to_owned()),
            (_, scope) => scope,
        };
        let newest_first = self.finished || self.view.grows_upwards();
        let order = self.order.or(newest_first.then_some(Order {
            path: "id",
            descending: true,
        }));
        let request = |collection: &Collection| ListRequest {
            query: query.clone(),
            text: text.clone(),
            scope: scope.clone(),
            order_by: order.map(|order| {
                format!(
                    "{}{}",
                    order.path,
                    if order.descending { " desc" } else { "" }
                )
            }),
            all: self.finished || matches!(self.view, View::Tasks | View::Holds),
            ..ListRequest::of(*collection)
        };
        self.view.collections().iter().map(request).collect()
    }
}

/// A name such as O'Neill or a DN such as `uid=a` is still plain text.
fn looks_like_query(filter: &str) -> bool {
    let is_operator = |word: &str| {
        word.starts_with(['=', '\''])
            || word == "!="
            || matches!(word, "exists" | "matches" | "isRoot")
    };
    filter.contains(['"', '<', '>'])
        || filter.contains("='")
        || filter.split_whitespace().skip(1).any(is_operator)
}
