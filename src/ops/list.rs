//! `get`: a request checked and turned into a search, and its rows as JSON.

use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value as Json;

use super::{Ops, rows::*, views::Viewer};
use crate::{
    Error, Result,
    engine::objects::assign,
    model::{
        object::{Kind, Object},
        schema::{Schema, ValueType},
    },
    query::{self, Collection, Field, Filter, Operator, SortKey},
    repo::{
        Db, objects, resources, runs, schema,
        search::{DEFAULT_PAGE, Explanation, Pages, Search},
        tasks,
    },
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ListRequest {
    pub collection: Collection,
    pub name: Option<String>,
    pub query: Option<String>,
    /// A second query that must hold too. The console's links set it.
    pub scope: Option<String>,
    /// Plain text that some column of the row holds, in any case.
    pub text: Option<String>,
    pub order_by: Option<String>,
    /// Also finished operations, superseded exceptions, and the names of commands among the tasks.
    pub all: bool,
    pub limit: Option<usize>,
    pub page_size: usize,
}

impl ListRequest {
    pub fn of(collection: Collection) -> Self {
        Self {
            collection,
            name: None,
            query: None,
            scope: None,
            text: None,
            order_by: None,
            all: false,
            limit: None,
            page_size: DEFAULT_PAGE,
        }
    }
}

/// Rows as JSON, a page at a time.
pub struct Listing<'a> {
    ops: &'a Ops,
    collection: Collection,
    pages: Pages,
    pub schema: Schema,
}

impl Ops {
    /// Checks the request and makes a search of it.
    pub async fn search(&self, request: &ListRequest) -> Result<(Search, Schema)> {
        let db = &mut *self.context.store.connection().await?;
        let collection = request.collection;
        let schema = schema::load(db).await?;
        let mut conditions = Vec::new();
        for text in request.query.iter().chain(&request.scope) {
            conditions.push(query::parse(text, collection, &schema)?);
        }
        conditions.extend(
            request
                .text
                .as_deref()
                .map(|text| Filter::mentions(collection, text)),
        );
        if let Some(name) = &request.name {
            conditions.push(named(db, collection, name).await?);
        }
        let by_id = request
            .name
            .as_ref()
            .is_some_and(|name| name.parse::<i64>().is_ok());
        match collection {
            Collection::Operations if !request.all && !by_id => {
                conditions.push(Filter::is("open", true))
            }
            Collection::Holds if !request.all && !by_id => {
                conditions.push(Filter::is("status", "held"))
            }
            Collection::Dirty if !request.all => conditions.push(Filter::is("superseded", false)),
            Collection::Tasks if !request.all => conditions.push(Filter::is("defined", true)),
            _ => {}
        }
        let order = match &request.order_by {
            Some(text) => query::parse_order(text, collection, &schema)?,
            None => usual_order(collection),
        };
        let search = Search::new(collection, Filter::And(conditions), self.now()).ordered(order);
        search.check(db).await.map(|()| (search, schema))
    }

    pub async fn list(&self, request: &ListRequest) -> Result<Listing<'_>> {
        let (search, schema) = self.search(request).await?;
        let pages = search.pages(request.page_size).limited(request.limit);
        Ok(Listing {
            ops: self,
            collection: request.collection,
            pages,
            schema,
        })
    }

    pub async fn count(&self, request: &ListRequest) -> Result<i64> {
        let (search, _) = self.search(request).await?;
        search
            .count(
                &mut *self.context.store.connection().await?,
                request.limit.and_then(|limit| limit.try_into().ok()),
            )
            .await
    }

    pub async fn explain(&self, request: &ListRequest) -> Result<Explanation> {
        let (search, _) = self.search(request).await?;
        search
            .explain(
                &mut *self.context.store.connection().await?,
                request.page_size,
            )
            .await
    }

    /// The whole object, index-only items included.
    pub async fn object(&self, kind: Option<Kind>, name: &str) -> Result<Object> {
        let db = &mut *self.context.store.connection().await?;
        let kinds = kind.map_or(vec![Kind::User, Kind::Role, Kind::Org], |kind| vec![kind]);
        let oid = match (kind, name.parse()) {
            (None, Ok(oid)) => oid,
            _ => assign::find(db, &kinds, name).await?.1,
        };
        let mut found = objects::get(db, &[oid]).await?;
        let schema = schema::load(db).await?;
        objects::complete(db, &mut found, &schema).await?;
        found
            .pop()
            .ok_or_else(|| Error::not_found(format!("there is no object with the OID {oid}")))
    }
}

/// What `get KIND NAME` means for each kind. A name that must exist is checked.
async fn named(db: &mut Db, collection: Collection, name: &str) -> Result<Filter> {
    use Collection::*;
    let number = name.parse::<i64>().ok();
    let either = |column| {
        Filter::Or(
            number
                .map(|id| Filter::is("id", id))
                .into_iter()
                .chain([Filter::is(column, name)])
                .collect(),
        )
    };
    Ok(match collection {
        Users | Roles | Orgs => {
            Filter::in_oids([assign::find(db, collection.kind().as_slice(), name)
                .await?
                .1])
        }
        Objects => Filter::in_oids(
            [assign::find(db, &[Kind::User, Kind::Role, Kind::Org], name)
                .await?
                .1],
        ),
        Assignments | Problems | Transitions => {
            let (_, owner) = assign::find(db, &[Kind::User], name).await?;
            Field::Column("owner_oid", ValueType::Reference).compare(Operator::Equal, [owner])
        }
        Resources => Filter::is("name", resources::get(db, name).await?.name),
        Tasks => Filter::is("name", tasks::get(db, name).await?.name),
        Nodes => Filter::is("name", name),
        Shadows => Filter::Or(
            ["account", "owner", "resource"]
                .map(|column| Filter::is(column, name))
                .into(),
        ),
        Operations => either("account").or(Filter::is("owner", name)),
        Runs => either("task"),
        Holds => Filter::is(
            "run",
            number.ok_or_else(|| Error::invalid(format!("{name:?} is not the number of a run")))?,
        ),
        Dirty => Filter::is("role", name),
        Values => Filter::is("value", name),
        Failures => {
            let run = match name.parse() {
                Ok(id) => runs::get(db, id).await?.map(|run| run.id),
                Err(_) => runs::last_complete(db, name).await?,
            };
            let none = || {
                Error::not_found(format!(
                    "{name:?} is neither a run nor a task with a finished run; see `idtop get runs`"
                ))
            };
            Filter::is("run", run.ok_or_else(none)?.0)
        }
        Audit => Field::Column("object", ValueType::String)
            .compare(Operator::EndsWith, [format!(" {name}")])
            .or(Field::Column("object", ValueType::String)
                .compare(Operator::EndsWith, [format!("/{name}")])),
    })
}

fn usual_order(collection: Collection) -> Vec<SortKey> {
    let texts: &[&'static str] = match collection {
        Collection::Users
        | Collection::Roles
        | Collection::Orgs
        | Collection::Objects
        | Collection::Nodes => &["name"],
        Collection::Shadows => &["resource", "account"],
        Collection::Values => &["resource", "attribute", "value"],
        Collection::Transitions => return vec![SortKey::column("at", ValueType::Time, false)],
        _ => &[],
    };
    texts
        .iter()
        .map(|name| SortKey::column(name, ValueType::String, false))
        .collect()
}

impl Listing<'_> {
    pub async fn next(&mut self) -> Result<Option<Vec<Json>>> {
        use Collection::*;
        match self.collection {
            Users | Roles | Orgs | Objects => self.objects().await,
            Assignments => self.rows::<AssignmentRow>().await,
            Resources => self.rows::<ResourceRow>().await,
            Shadows => self.rows::<ShadowRow>().await,
            Operations => self.rows::<OperationRow>().await,
            Dirty => self.rows::<DirtyRow>().await,
            Values => self.rows::<ValueRow>().await,
            Problems => self.rows::<ProblemRow>().await,
            Transitions => self.rows::<TransitionRow>().await,
            Tasks => self.rows::<TaskRow>().await,
            Runs => self.rows::<RunRow>().await,
            Failures => self.rows::<FailureRow>().await,
            Holds => self.rows::<HoldRow>().await,
            Nodes => self.rows::<NodeRow>().await,
            Audit => self.rows::<AuditRow>().await,
        }
    }

    /// Through the row's type, which decides the fields, their order and the form of times.
    async fn rows<T: DeserializeOwned + Serialize + 'static>(
        &mut self,
    ) -> Result<Option<Vec<Json>>> {
        let page = self.pages.next::<T>(&self.ops.context.store).await?;
        Ok(page.map(|rows| rows.iter().map(|row| serde_json::json!(row)).collect()))
    }

    async fn objects(&mut self) -> Result<Option<Vec<Json>>> {
        let store = &self.ops.context.store;
        let Some(page) = self.pages.next::<Object>(store).await? else {
            return Ok(None);
        };
        let names = objects::names(
            &mut *store.connection().await?,
            page.iter().flat_map(Object::references).collect::<Vec<_>>(),
        )
        .await?;
        let viewer = Viewer {
            names,
            schema: &self.schema,
            now: self.ops.now(),
        };
        Ok(Some(
            page.iter().map(|object| viewer.object(object)).collect(),
        ))
    }
}
