//! The library's public interface: the repository of users, roles and orgs.

use std::{ops::ControlFlow, path::PathBuf};

use crate::{
    Delta, ErrorKind, Kind, Object, Oid, Result, Version,
    clock::Clock,
    ops::{ApplyMode, Collection, Edit, ListRequest, Location, Ops, Options},
};

/// Where a repository is and how to connect to it.
#[derive(Clone)]
pub struct Connect(Options);

impl Connect {
    /// A PostgreSQL 15+ database, as in `postgres://user@host/database`.
    pub fn url(url: &str) -> Self {
        Self::with_defaults(Location::Url(url.to_owned()))
    }

    /// The private cluster in this folder. It is created and started if need be.
    pub fn private_cluster(folder: impl Into<PathBuf>) -> Self {
        Self::with_defaults(Location::Private(Some(folder.into())))
    }

    fn with_defaults(location: Location) -> Self {
        Self(Options {
            location,
            read_only: false,
            connections: 10,
        })
    }

    /// The most connections to keep open; 10 unless set. Everything works with one.
    #[must_use]
    pub fn connections(self, connections: u32) -> Self {
        Self(Options {
            connections: connections.max(1),
            ..self.0
        })
    }

    /// Connects, and sets up or upgrades the tables.
    pub async fn open(&self) -> Result<Repository> {
        let ops = Ops::open(&self.0, Clock::System).await?;
        Ok(Repository(ops))
    }
}

/// Which objects a search finds, and in which order.
#[derive(Debug, Clone)]
#[must_use]
pub struct Query(ListRequest);

impl Query {
    /// All objects of a kind, in OID order.
    pub fn all(kind: Kind) -> Self {
        Self(ListRequest {
            order_by: Some("oid".into()),
            ..ListRequest::of(Collection::of(kind))
        })
    }

    /// The objects of a kind that match, as in `extension/department = "Sales"`.
    pub fn matching(kind: Kind, filter: &str) -> Self {
        Self(ListRequest {
            query: Some(filter.to_owned()),
            ..Self::all(kind).0
        })
    }

    /// Sorts by paths, as in `family_name, valid_to desc`. Missing values come last.
    pub fn order_by(self, keys: &str) -> Self {
        Self(ListRequest {
            order_by: Some(keys.to_owned()),
            ..self.0
        })
    }

    /// How many objects are read at a time; 100 unless set.
    pub fn page_size(self, page_size: usize) -> Self {
        Self(ListRequest {
            page_size,
            ..self.0
        })
    }

    /// Stops after this many objects.
    pub fn limit(self, limit: usize) -> Self {
        Self(ListRequest {
            limit: Some(limit),
            ..self.0
        })
    }
}

/// An open repository. Clones share its connections.
///
/// Every change is audited and queues the recompute that it needs. An engine (`idtop serve` or the
/// console) carries that out; the library itself contacts no target.
#[derive(Clone)]
pub struct Repository(pub(crate) Ops);

impl Repository {
    /// Creates or updates what the definition files and folders define, all or nothing.
    pub async fn apply(&self, paths: &[PathBuf]) -> Result<()> {
        self.0.apply(paths, ApplyMode::Save).await?;
        Ok(())
    }

    /// Stores a new object with the deltas applied, and returns it as stored.
    pub async fn add(&self, object: Object, deltas: &[Delta]) -> Result<Object> {
        self.0.add(&object, deltas).await
    }

    /// The whole object, if there is one with this OID.
    pub async fn get(&self, oid: Oid) -> Result<Option<Object>> {
        let found = self.0.object(None, &oid.to_string()).await;
        none_if_not_found(found)
    }

    /// The whole object, if there is one of this kind and name. Case does not matter.
    pub async fn find(&self, kind: Kind, name: &str) -> Result<Option<Object>> {
        let found = self.0.object(Some(kind), name).await;
        none_if_not_found(found)
    }

    /// Applies the deltas to the object as it is now, all or none, and returns its new version.
    ///
    /// With `expected`, fails with [`ErrorKind::Conflict`] if the object has another version.
    pub async fn modify(
        &self,
        oid: Oid,
        deltas: &[Delta],
        expected: Option<Version>,
    ) -> Result<Version> {
        self.edit(oid, &Edit::Deltas(deltas, expected)).await
    }

    /// Locks the object, computes the deltas from it and applies them, so that no other change can
    /// come between.
    ///
    /// `compute` runs while the lock is held, and again after a deadlock. Keep it quick and free of
    /// effects.
    pub async fn modify_with(
        &self,
        oid: Oid,
        compute: impl Fn(&Object) -> Vec<Delta> + Sync,
    ) -> Result<Version> {
        let compute_deltas = |object: &Object| Ok(compute(object));
        self.edit(oid, &Edit::Computed(&compute_deltas)).await
    }

    async fn edit(&self, oid: Oid, edit: &Edit<'_>) -> Result<Version> {
        let modified = self.0.modify(oid, edit, "modify").await?;
        Ok(modified.version)
    }

    /// Deletes the object. References to it stay, and give nothing.
    pub async fn delete(&self, oid: Oid) -> Result<()> {
        self.0.delete_object(oid).await?;
        Ok(())
    }

    /// How many objects the query finds.
    pub async fn count(&self, query: &Query) -> Result<u64> {
        let count = self.0.count(&query.0).await?;
        Ok(count.unsigned_abs())
    }

    /// Hands each object found to `handler`, until there are no more or it breaks. Returns how many
    /// objects the handler got.
    ///
    /// No connection or transaction is held while the handler runs, so it may use the repository,
    /// and modify or delete what it is given. An object that matches throughout is handed over
    /// exactly once. Index-only items are left out; [`get`](Self::get) has them.
    pub async fn search<F>(
        &self,
        query: &Query,
        mut handler: impl FnMut(Object) -> F,
    ) -> Result<u64>
    where
        F: Future<Output = Result<ControlFlow<()>>>,
    {
        let request = &query.0;
        let search = self.0.search(request).await?;
        let mut pages = search.pages(request.page_size).limited(request.limit);

        let mut handled = 0;
        while let Some(page) = pages.next(&self.0.context.store).await? {
            for object in page {
                handled += 1;
                if handler(object).await?.is_break() {
                    return Ok(handled);
                }
            }
        }

        Ok(handled)
    }

    /// Closes the connections of every clone. The last user of a private cluster stops it.
    pub async fn close(self) {
        self.0.close().await;
    }
}

fn none_if_not_found(found: Result<Object>) -> Result<Option<Object>> {
    match found {
        Ok(object) => Ok(Some(object)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}
