//! Reads a source for an import, and leaves out the rows that have not changed.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::{
    Error, Result,
    connector::{self, Connector},
    engine::{
        activities::faults::fault_error,
        context::contact::note_contact,
        run::{Page, Run},
    },
    model::{
        account::Account,
        resource::{Feed, Resource},
        text::digest,
    },
    repo::{Db, resources, schema, shadows},
    script::Row,
};

#[derive(Clone, Serialize, Deserialize)]
pub struct FeedRow {
    pub key: String,
    /// Where the row stands in the source, for messages.
    pub place: String,
    pub columns: Row,
    /// A hash of the columns and of the mappings. The row's shadow stores it.
    pub fingerprint: String,
}

impl FeedRow {
    /// The column's values. A column that the row lacks has none.
    pub fn values(&self, column: &str) -> &[String] {
        self.columns.column(column).unwrap_or_default()
    }
}

/// How far the import has come. It is stored with each page, so that another node can go on from
/// there, provided that its file begins with the same rows.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    /// How many rows have been read.
    pub rows: usize,
    /// A running hash of the source's size and of the fingerprints of those rows.
    digest: String,
    /// The keys of those among them that wait for the end of the listing.
    pub deferred: Vec<String>,
}

/// One page of the listing.
#[derive(Clone, Serialize, Deserialize)]
pub struct FeedPage {
    /// The rows that are new or have changed.
    pub rows: Vec<FeedRow>,
    /// How many other rows the page had.
    pub unchanged: usize,
    /// How far the listing had come at the end of the page.
    pub checkpoint: Checkpoint,
}

pub struct Listing<'a> {
    run: &'a Run<'a>,
    resource: &'a str,
    source: Box<dyn Connector>,
    /// A hash of the feed's definition, its correlation rules and the time zone. If one of them
    /// changes, every row is mapped again.
    mappings_digest: String,
    checkpoint: Checkpoint,
}

impl<'a> Listing<'a> {
    pub async fn open(run: &'a Run<'a>, resource: &'a Resource, feed: &Feed) -> Result<Self> {
        let connected = connector::connect(resource).await;
        if !run.is_dry() {
            note_contact(run.context, &resource.name, connected.as_ref().err()).await?;
        }
        let source = connected.map_err(fault_error)?;

        let schema = schema::load(&mut *run.context.store.connection().await?).await?;
        let mappings = serde_json::json!([feed, resource.correlate, schema.zone()]);

        let checkpoint = Checkpoint {
            digest: format!("{:?}", source.listing_size()),
            ..Checkpoint::default()
        };
        Ok(Self {
            run,
            resource: &resource.name,
            source,
            mappings_digest: digest(&mappings.to_string()),
            checkpoint,
        })
    }

    pub fn checkpoint(&self) -> Checkpoint {
        self.checkpoint.clone()
    }

    /// Whether the rows read so far are the very rows that the checkpoint was made after.
    pub fn is_at(&self, checkpoint: &Checkpoint) -> bool {
        self.checkpoint.digest == checkpoint.digest
    }

    /// Refuses a file that looks cut off, and tells the run how many rows to expect.
    pub async fn begin(&self) -> Result<()> {
        let mut transaction = self.run.context.store.begin().await?;
        let row_count = self.source.listing_size().unwrap_or(0);

        let unterminated_row = self
            .source
            .unterminated_last_row()
            .map(|last| self.to_row(last));
        if let Some(last_row) = &unterminated_row {
            refuse_if_cut_off(&mut transaction, self.resource, row_count, last_row).await?;
        }
        let is_terminated = unterminated_row.is_none();
        resources::set_terminated(&mut transaction, self.resource, is_terminated).await?;

        let page = Page {
            discovered: row_count,
            ..Page::default()
        };
        self.run.commit(transaction, page).await
    }

    /// Reads past the rows that the checkpoint covers, and returns those that it deferred. They are
    /// of use only if [`is_at`](Self::is_at) then confirms that this is the same file.
    pub async fn skip_to(
        &mut self,
        checkpoint: &Checkpoint,
        seen_keys: &mut HashSet<String>,
    ) -> Result<Vec<FeedRow>> {
        let mut deferred = Vec::new();
        while self.checkpoint.rows < checkpoint.rows
            && let Some(mut rows) = self.read(seen_keys).await?
        {
            rows.retain(|row| checkpoint.deferred.contains(&row.key));
            deferred.extend(rows);
        }
        Ok(deferred)
    }

    /// The next page, or `None` at the end of a complete listing. The keys of all its rows, changed
    /// or not, are added to `seen_keys`.
    pub async fn next(&mut self, seen_keys: &mut HashSet<String>) -> Result<Option<FeedPage>> {
        let Some(mut rows) = self.read(seen_keys).await? else {
            return Ok(None);
        };

        let keys: Vec<&str> = rows.iter().map(|row| row.key.as_str()).collect();
        let fingerprints: Vec<&str> = rows.iter().map(|row| row.fingerprint.as_str()).collect();
        let db = &mut *self.run.context.store.connection().await?;
        let unchanged = shadows::unchanged_rows(db, self.resource, &keys, &fingerprints).await?;

        let unchanged: HashSet<String> = unchanged.into_iter().collect();
        rows.retain(|row| !unchanged.contains(&row.key));
        Ok(Some(FeedPage {
            rows,
            unchanged: unchanged.len(),
            checkpoint: self.checkpoint(),
        }))
    }

    /// Fails if the source was still being written. That must be ruled out before a missing row is
    /// taken for a leaver.
    pub async fn confirm_complete(&self) -> Result<()> {
        self.source.confirm_listing().await.map_err(fault_error)
    }

    /// Reads all the rows of the next page, and moves the checkpoint past them.
    async fn read(&mut self, seen_keys: &mut HashSet<String>) -> Result<Option<Vec<FeedRow>>> {
        let Some(accounts) = self.source.next_page().await.map_err(fault_error)? else {
            return Ok(None);
        };

        let rows: Vec<FeedRow> = accounts
            .into_iter()
            .map(|account| self.to_row(account))
            .collect();
        seen_keys.extend(rows.iter().map(|row| row.key.clone()));

        let mut content: String = rows.iter().map(|row| row.fingerprint.as_str()).collect();
        content.push_str(&self.checkpoint.digest);
        self.checkpoint.digest = digest(&content);
        self.checkpoint.rows += rows.len();

        Ok(Some(rows))
    }

    fn to_row(&self, account: Account) -> FeedRow {
        let fingerprint = self.fingerprint(&account);
        let place = account.address.unwrap_or_else(|| account.name.clone());

        FeedRow {
            key: account.name,
            place,
            columns: Row::new(account.attributes),
            fingerprint,
        }
    }

    /// Fingerprints are stored. Any change to what is hashed has every row mapped again.
    fn fingerprint(&self, account: &Account) -> String {
        let mut content = self.mappings_digest.clone();

        // A NUL ends each name and each value, and a second one ends the column.
        for (column, values) in &account.attributes {
            content.push_str(column);
            content.push('\0');
            for value in values {
                content.push_str(value);
                content.push('\0');
            }
            content.push('\0');
        }

        digest(&content)
    }
}

/// Judges a file whose last row has no line end. Many programs write none, so the file is refused
/// only if the previous one had a line end and more rows, and this last row has changed.
async fn refuse_if_cut_off(
    db: &mut Db,
    resource: &str,
    rows: usize,
    last_row: &FeedRow,
) -> Result<()> {
    let Some(before) = resources::rows_if_terminated(db, resource).await? else {
        return Ok(());
    };
    if before <= rows as i64 {
        return Ok(());
    }

    let unchanged =
        shadows::unchanged_rows(db, resource, &[&last_row.key], &[&last_row.fingerprint]).await?;
    if !unchanged.is_empty() {
        return Ok(());
    }

    let signs = format!(
        "it has {rows} rows after {before}, this one has changed, \
         and unlike last time no line end follows it"
    );
    let message = format!("the file looks cut off: {signs}; if it is complete, add a line end");
    Err(Error::invalid(message).at(&last_row.place))
}
