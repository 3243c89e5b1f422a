//! Reads a source for an import, and leaves out the rows that are as they were.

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
pub struct Line {
    pub key: String,
    pub place: String,
    pub row: Row,
    pub fingerprint: String,
}

/// How far the import has come. It holds for another node only if that one's file begins with the same rows.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    pub rows: usize,
    digest: String,
    /// The keys among those rows that wait for the end of the listing.
    pub deferred: Vec<String>,
}

/// One stretch of the listing.
#[derive(Clone, Serialize, Deserialize)]
pub struct FeedPage {
    /// Those that are new or have changed.
    pub lines: Vec<Line>,
    pub unchanged: usize,
    pub reached: Checkpoint,
}

pub struct Listing<'a> {
    run: &'a Run<'a>,
    resource: &'a str,
    source: Box<dyn Connector>,
    /// Stands for all besides a row that decides what the row does.
    mappings: String,
    at: Checkpoint,
}

impl<'a> Listing<'a> {
    pub async fn open(run: &'a Run<'a>, resource: &'a Resource, feed: &Feed) -> Result<Self> {
        let opened = connector::connect(resource).await;
        if !run.is_dry() {
            note_contact(run.context, &resource.name, opened.as_ref().err()).await?;
        }
        let source = opened.map_err(fault_error)?;
        let zone = schema::load(&mut *run.context.store.connection().await?)
            .await?
            .zone();
        let mappings = digest(&serde_json::json!([feed, resource.correlate, zone]).to_string());
        let at = Checkpoint {
            digest: format!("{:?}", source.size()),
            ..Checkpoint::default()
        };
        Ok(Self {
            run,
            resource: &resource.name,
            source,
            mappings,
            at,
        })
    }

    pub fn reached(&self) -> Checkpoint {
        self.at.clone()
    }

    /// Refuses a file that looks cut off, and tells the run how many rows to expect.
    pub async fn begin(&self) -> Result<()> {
        let mut transaction = self.run.context.store.begin().await?;
        let rows = self.source.size().unwrap_or(0);
        let doubtful_end = self.source.doubtful_end().map(|last| self.line(last));
        if let Some(last) = &doubtful_end {
            refuse_if_cut(&mut transaction, self.resource, rows, last).await?;
        }
        resources::set_terminated(&mut transaction, self.resource, doubtful_end.is_none()).await?;
        self.run
            .commit(
                transaction,
                Page {
                    discovered: rows,
                    ..Page::default()
                },
            )
            .await
    }

    /// Reads past what another node has done. Returns the lines that it deferred, or `None` if its file was another.
    pub async fn skip_to(
        &mut self,
        start: &Checkpoint,
        seen: &mut HashSet<String>,
    ) -> Result<Option<Vec<Line>>> {
        let mut deferred = Vec::new();
        while self.at.rows < start.rows
            && let Some(lines) = self.read(seen).await?
        {
            deferred.extend(
                lines
                    .into_iter()
                    .filter(|line| start.deferred.contains(&line.key)),
            );
        }
        Ok((self.at.digest == start.digest).then_some(deferred))
    }

    /// Adds the keys of all its rows to `seen`. `None` means that the listing was complete.
    pub async fn next(&mut self, seen: &mut HashSet<String>) -> Result<Option<FeedPage>> {
        let Some(mut lines) = self.read(seen).await? else {
            return Ok(None);
        };
        let (keys, fingerprints): (Vec<_>, Vec<_>) = lines
            .iter()
            .map(|line| (line.key.as_str(), line.fingerprint.as_str()))
            .unzip();
        let db = &mut *self.run.context.store.connection().await?;
        let unchanged: HashSet<String> =
            shadows::unchanged_rows(db, self.resource, &keys, &fingerprints)
                .await?
                .into_iter()
                .collect();
        lines.retain(|line| !unchanged.contains(&line.key));
        Ok(Some(FeedPage {
            lines,
            unchanged: unchanged.len(),
            reached: self.reached(),
        }))
    }

    /// Before anybody is taken to have left: the source was not still being written.
    pub async fn confirm(&self) -> Result<()> {
        self.source.confirm_listing().await.map_err(fault_error)
    }

    async fn read(&mut self, seen: &mut HashSet<String>) -> Result<Option<Vec<Line>>> {
        let Some(accounts) = self.source.next_page().await.map_err(fault_error)? else {
            return Ok(None);
        };
        let lines: Vec<Line> = accounts
            .into_iter()
            .map(|account| self.line(account))
            .collect();
        seen.extend(lines.iter().map(|line| line.key.clone()));
        self.at.rows += lines.len();
        self.at.digest = digest(
            &lines
                .iter()
                .map(|line| line.fingerprint.as_str())
                .chain([self.at.digest.as_str()])
                .collect::<String>(),
        );
        Ok(Some(lines))
    }

    fn line(&self, account: Account) -> Line {
        let mut content = self.mappings.clone();
        for (column, values) in &account.attributes {
            [column]
                .into_iter()
                .chain(values)
                .for_each(|part| content.extend([part, "\0"]));
            content.push('\0');
        }
        let place = account.address.unwrap_or_else(|| account.name.clone());
        Line {
            place,
            key: account.name,
            row: Row::new(account.attributes),
            fingerprint: digest(&content),
        }
    }
}

/// Many programs write no final line end, so that alone is no fault. With the other signs of a cut, it is.
async fn refuse_if_cut(db: &mut Db, resource: &str, rows: usize, last: &Line) -> Result<()> {
    let Some(before) = resources::rows_if_terminated(db, resource)
        .await?
        .filter(|before| *before > rows as i64)
    else {
        return Ok(());
    };
    if !shadows::unchanged_rows(db, resource, &[&last.key], &[&last.fingerprint])
        .await?
        .is_empty()
    {
        return Ok(());
    }
    let signs = format!(
        "it has {rows} rows after {before}, this one has changed, and unlike last time no line end follows it"
    );
    Err(Error::invalid(format!(
        "the file looks cut off: {signs}; if it is complete, add a line end"
    ))
    .at(&last.place))
}
