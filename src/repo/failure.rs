//! The database's errors as plain sentences.

use crate::{Error, ErrorKind};

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        let sqlx::Error::Database(refusal) = &error else {
            return match error {
                sqlx::Error::ColumnDecode { source, .. } => {
                    Self::unavailable(format!("a stored row cannot be read: {source}"))
                }
                sqlx::Error::Decode(_) | sqlx::Error::Encode(_) => {
                    Self::unavailable(format!("the database cannot be used: {error}"))
                }
                _ => Self::unavailable(format!(
                    "the database cannot be reached: {}",
                    reason(&error)
                ))
                .transient(),
            };
        };
        let words = refusal.message();
        match refusal.code().as_deref().unwrap_or_default() {
            // A deadlock, or a unique key that was free when it was looked up. The next try sees who won.
            "40P01" | "40001" | "23505" | "23503" => Self::new(
                ErrorKind::Busy,
                format!("another change was in the way ({words}); try again"),
            ),
            "25006" => Self::unavailable("the database connection is read-only").transient(),
            // The connection, the server's resources, an operator's intervention, or a transaction that stood still.
            code if ["08", "53", "57", "25P03"]
                .iter()
                .any(|class| code.starts_with(class)) =>
            {
                Self::unavailable(format!("the database cannot be reached: {words}")).transient()
            }
            _ => Self::unavailable(format!("the database refused: {words}")),
        }
    }
}

/// The cause alone, without the driver's framing.
pub fn reason(error: &sqlx::Error) -> String {
    match error {
        sqlx::Error::Io(error) => crate::error::plain_io(error),
        sqlx::Error::Database(refusal) => refusal.message().to_owned(),
        sqlx::Error::PoolTimedOut => "it does not answer".to_owned(),
        other => other.to_string(),
    }
}
