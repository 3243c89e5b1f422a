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

/// Heading, least width, the share it takes of any width left over, and the path that sorts by it.
pub struct Column(
    pub &'static str,
    pub usize,
    pub usize,
    pub Option<&'static str>,
);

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

    #[rustfmt::skip]
    pub fn columns(self) -> &'static [Column] {
        match self {
            Self::Overview => &[],
            Self::Operations => &[
                Column("STATUS", 9, 0, Some("status")), Column("RESOURCE", 9, 1, Some("resource")),
                Column("ACCOUNT", 11, 2, Some("account")), Column("KIND", 6, 0, Some("kind")),
                Column("TRIES", 5, 0, Some("attempts")), Column("AGE", 4, 0, Some("id")),
                Column("NEXT", 6, 0, Some("next_attempt_at")), Column("CHANGE", 6, 12, None),
            ],
            Self::Dirty => &[
                Column("STATE", 9, 0, Some("state")), Column("RESOURCE", 9, 1, Some("resource")),
                Column("ATTRIBUTE", 10, 1, Some("attribute")), Column("VALUE", 18, 4, None), Column("ROLES", 10, 3, None),
            ],
            Self::Tasks => &[
                Column("TASK", 15, 3, Some("name")), Column("SCHEDULE", 15, 1, None),
                Column("NEXT", 9, 0, Some("next_run_at")), Column("LAST RUN", 33, 3, None),
            ],
            Self::Resources => &[
                Column("RESOURCE", 12, 1, Some("name")), Column("KIND", 11, 0, Some("connector")),
                Column("STATE", 11, 0, Some("availability")), Column("WAITING", 8, 0, None),
                Column("FAILED", 7, 0, None), Column("ERROR", 5, 6, None),
            ],
            Self::Users => &[
                Column("USER", 12, 1, Some("name")), Column("FULL NAME", 17, 2, Some("family_name")),
                Column("NUMBER", 7, 1, Some("employee_number")), Column("STATUS", 8, 0, Some("effective_status")),
                Column("ENDS", 7, 0, Some("valid_to")), Column("ROLES", 10, 6, None),
            ],
            Self::Roles => &[
                Column("NAME", 14, 2, Some("name")), Column("KIND", 4, 0, Some("kind")),
                Column("STATUS", 8, 0, Some("effective_status")), Column("INCLUDES", 16, 3, None), Column("GRANTS", 16, 3, None),
            ],
            Self::Audit => &[
                Column("TIME", 8, 0, Some("id")), Column("WHO", 6, 1, Some("actor")), Column("ACTION", 16, 0, Some("action")),
                Column("OBJECT", 22, 3, Some("object")), Column("DETAIL", 10, 8, None),
            ],
            Self::Runs => &[
                Column("RUN", 6, 0, Some("id")), Column("TASK", 14, 1, Some("task")),
                Column("STATE", 33, 1, Some("status")), Column("SUMMARY", 10, 5, None),
            ],
            Self::Failures => &[Column("ITEM", 20, 1, Some("item")), Column("ERROR", 20, 4, Some("error"))],
            Self::Holds => &[
                Column("WOULD", 20, 0, Some("harm")), Column("WHOM", 24, 3, Some("object")), Column("COUNTED ON", 10, 1, Some("resource")),
            ],
            Self::Accounts => &[
                Column("RESOURCE", 9, 1, Some("resource")), Column("ACCOUNT", 14, 2, Some("account")), Column("OWNER", 14, 2, Some("owner")),
                Column("STATE", 9, 0, Some("state")), Column("SITUATION", 10, 0, Some("situation")), Column("FITS", 6, 2, None),
            ],
            Self::Problems => &[
                Column("USER", 12, 1, Some("owner")), Column("ATTRIBUTE", 18, 1, Some("attribute")), Column("ERROR", 20, 6, Some("error")),
            ],
            Self::Log => &[Column("TIME", 8, 0, None), Column("LEVEL", 5, 0, None), Column("MESSAGE", 20, 1, None)],
        }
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
