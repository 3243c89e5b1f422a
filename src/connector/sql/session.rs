//! One connection to the database, with a timeout on every statement and errors turned into faults.

use std::{io, time::Duration};

use serde::de::DeserializeOwned;
use serde_json::Value as Json;
use sqlx::{
    ConnectOptions, Executor, PgConnection, error::DatabaseError, postgres::PgConnectOptions,
};
use tokio::time::error::Elapsed;

use super::statement::Statement;
use crate::{
    connector::secret,
    error::describe_io_error,
    model::{
        connection::SqlConnection,
        fault::{ConnectionStep, Fault, FaultKind},
    },
};

pub struct Session {
    connection: PgConnection,
    /// What messages call the database.
    pub server: String,
    timeout: Duration,
    /// After a timeout the connection is in the middle of a statement and cannot be used again.
    lost: Option<Fault>,
}

impl Session {
    pub async fn open(settings: &SqlConnection) -> Result<Self, Fault> {
        let options =
            connect_options(settings).map_err(|why| Fault::new(FaultKind::Configuration, why))?;
        let database = options.get_database().unwrap_or(options.get_username());
        let server = format!("the database {database}");
        let timeout = settings.timeout.as_std();

        let connection = tokio::time::timeout(timeout, options.connect())
            .await
            .map_err(|_| Fault::timed_out(&server, timeout))?
            .map_err(|error| driver_fault(&server, &error))?;
        let mut session = Self {
            connection,
            server,
            timeout,
            lost: None,
        };

        // The server gives up a second after the client does. Otherwise an abandoned statement
        // would keep its connection for as long as it waits for a lock.
        let limit = (timeout.as_millis() + 1_000).min(i32::MAX as u128);
        session
            .run(&Statement::new(format!("SET statement_timeout = {limit}")))
            .await?;

        Ok(session)
    }

    /// Runs a statement and returns its rows.
    pub async fn run(&mut self, statement: &Statement) -> Result<Vec<Json>, Fault> {
        self.require_connection()?;

        let fetch = statement.query().fetch_all(&mut self.connection);
        let answer = tokio::time::timeout(self.timeout, fetch).await;

        let rows = self.check_answer(answer)?;
        Ok(rows.into_iter().map(|row| row.0).collect())
    }

    /// Runs a statement that returns one row. `None` means that there was no row of this type.
    pub async fn fetch_row<T: DeserializeOwned>(
        &mut self,
        statement: &Statement,
    ) -> Result<Option<T>, Fault> {
        let row = self.run(statement).await?.pop();
        Ok(row.and_then(|row| serde_json::from_value(row).ok()))
    }

    /// Runs several commands without parameters in one round trip.
    pub async fn run_script(&mut self, script: &'static str) -> Result<(), Fault> {
        self.require_connection()?;

        let execute = self.connection.execute(sqlx::raw_sql(script));
        let answer = tokio::time::timeout(self.timeout, execute).await;

        self.check_answer(answer)?;
        Ok(())
    }

    fn require_connection(&self) -> Result<(), Fault> {
        match &self.lost {
            Some(fault) => Err(fault.clone()),
            None => Ok(()),
        }
    }

    /// Turns an error or a timeout into a fault, and notes if the connection is lost with it.
    fn check_answer<T>(&mut self, answer: Result<sqlx::Result<T>, Elapsed>) -> Result<T, Fault> {
        let fault = match answer {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(error)) => driver_fault(&self.server, &error),
            Err(_) => Fault::timed_out(&self.server, self.timeout),
        };

        if fault.kind == FaultKind::Communication {
            self.lost = Some(fault.clone());
        }
        Err(fault)
    }
}

fn connect_options(settings: &SqlConnection) -> Result<PgConnectOptions, String> {
    let mut options = settings
        .url
        .parse::<PgConnectOptions>()
        .map_err(|error| error.to_string())?;
    if let Some(password) = &settings.password {
        options = options.password(&secret::resolve(password)?);
    }

    Ok(options
        .application_name("idtop connector")
        .disable_statement_logging())
}

fn driver_fault(server: &str, error: &sqlx::Error) -> Fault {
    match error {
        sqlx::Error::Database(error) => refusal(server, error.as_ref()),
        sqlx::Error::Io(error) if error.kind() != io::ErrorKind::InvalidData => {
            Fault::unreachable(server, describe_io_error(error))
        }
        // The TLS library reports a bad certificate as invalid data.
        sqlx::Error::Io(_) | sqlx::Error::Tls(_) => {
            let message =
                format!("TLS with {server} failed: {error}; check sslmode and sslrootcert in url");
            Fault::new(FaultKind::Security, message).during(ConnectionStep::Tls)
        }
        other => Fault::new(
            FaultKind::Configuration,
            format!("cannot use {server}: {other}"),
        ),
    }
}

fn refusal(server: &str, error: &dyn DatabaseError) -> Fault {
    use FaultKind::{Configuration, Schema, Security};

    // The first two characters of an SQLSTATE are its class.
    let code = error.code().unwrap_or_default();
    let class = code.get(..2).unwrap_or_default();

    let (kind, hint) = match (code.as_ref(), class) {
        // These are temporary, so they count as an outage: closed to connections, a lock timeout, a
        // broken connection, a deadlock, a lack of resources, and a shutdown.
        ("55000" | "55P03", _) | (_, "08" | "40" | "53" | "57") => {
            return Fault::unreachable(server, error.message());
        }
        ("3D000", _) => (Configuration, "check the database in url"),
        (_, "28") => (Security, "check the user in url, and password"),
        ("42501", _) => (Security, "grant the user in url this right"),
        ("23503", _) => (
            Schema,
            "another table still refers to the row, or the row to one that is missing",
        ),
        (_, "22" | "23") => (Schema, "check the mappings against the table"),
        _ => (Configuration, "check the resource's definition"),
    };

    let message = format!(
        "{server} refused: {} (SQLSTATE {code}); {hint}",
        error.message()
    );
    Fault::new(kind, message).during(ConnectionStep::Login)
}
