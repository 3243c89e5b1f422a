//! The database's errors as plain sentences.

use sqlx::error::DatabaseError;

use crate::{Error, ErrorKind, error::describe_io_error};

/// The SQLSTATEs of a lost race: a deadlock, a serialisation failure, and a unique or foreign key
/// that was in order when it was looked up. The next try sees who won.
const LOST_RACE: [&str; 4] = ["40P01", "40001", "23505", "23503"];

const READ_ONLY: &str = "25006";

/// How the SQLSTATEs of an outage begin: the connection, the server's resources, an operator's
/// intervention, and a transaction that stood still for too long.
const OUTAGE: [&str; 4] = ["08", "53", "57", "25P03"];

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        match &error {
            sqlx::Error::Database(refusal) => from_refusal(refusal.as_ref()),
            sqlx::Error::ColumnDecode { source, .. } => {
                Self::unavailable(format!("a stored row cannot be read: {source}"))
            }
            sqlx::Error::Decode(_) | sqlx::Error::Encode(_) => {
                Self::unavailable(format!("the database cannot be used: {error}"))
            }
            _ => unreachable_database(&reason(&error)),
        }
    }
}

fn from_refusal(refusal: &dyn DatabaseError) -> Error {
    let message = refusal.message();
    let code = refusal.code().unwrap_or_default();

    if LOST_RACE.contains(&code.as_ref()) {
        let message = format!("another change was in the way ({message}); try again");
        Error::new(ErrorKind::Busy, message)
    } else if code == READ_ONLY {
        Error::unavailable("the database connection is read-only").transient()
    } else if OUTAGE.iter().any(|class| code.starts_with(class)) {
        unreachable_database(message)
    } else {
        Error::unavailable(format!("the database refused: {message}"))
    }
}

fn unreachable_database(why: &str) -> Error {
    Error::unavailable(format!("the database cannot be reached: {why}")).transient()
}

/// The cause alone, without the driver's framing.
pub fn reason(error: &sqlx::Error) -> String {
    match error {
        sqlx::Error::Io(error) => describe_io_error(error),
        sqlx::Error::Database(refusal) => refusal.message().to_owned(),
        sqlx::Error::PoolTimedOut => "it does not answer".to_owned(),
        other => other.to_string(),
    }
}
